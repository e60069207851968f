"""The offsets and the beam of the neutral layout, and the states that go with them."""

import numpy as np

from fpsw.arrays import Bools, Ints, State
from fpsw.findings.neutral import OFFSETS_WITHOUT_BEAM
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.aim import CLEAR, Pointing
from fpsw.method.prepare.mispointing import mispointed_dumps
from fpsw.readers.neutral.cf.dataset import CfDataset, number
from fpsw.readers.neutral.cf.states import scan_states, states
from fpsw.readers.neutral.layout import CURE, require
from fpsw.readers.positions import AIMED, offsets, usual_place

CLEAR_THROW = 50.0  # times the scatter of the ON; a smaller one may be only the errors of tracking
WIDEST_BEAM, NARROWEST_BEAM = 36_000.0, 0.5  # arcsec


def pointing(board: CfDataset, beam: float | None) -> Pointing | None:
    """`beam` is the setting, which comes before the file's."""
    if "dx" not in board and "dy" not in board:
        return None
    field = None if beam else board.attribute("beam")
    beam = number(field, "arcsec") if field else beam
    if beam is None and "state" in board and _is_switched(board):
        board.findings.append(OFFSETS_WITHOUT_BEAM())
        return None
    require(board, "dx", "dy")
    if beam is None:
        raise board.fault(
            "has `dx` and `dy`, but no `beam`. Give its FWHM in arcsec, as an attribute or as a "
            "setting."
        )
    if field and not NARROWEST_BEAM <= beam <= WIDEST_BEAM:
        raise field.fault(f'is {beam:g}", which no dish has. Give the FWHM in arcsec, or its unit.')
    axes = [board[name] for name in ("dx", "dy")]
    for axis in axes:
        if not set(axis.variable.dims) <= {"time"}:
            raise axis.fault(f"must have the dimension `time`. {CURE}")
    ones = np.ones(board.data.sizes["time"])
    offset = np.column_stack([axis.to("arcsec") * ones for axis in axes])
    if not np.isfinite(offset).all(axis=1).any():
        raise axes[0].fault("and `dy` are blank throughout. Fill them, or drop them.")
    return Pointing(offset, beam)


def off_position(board: CfDataset, state: Ints, scan: Ints) -> Bools | None:
    """By `ra` and `dec`, if they are given for each dump and show the switch."""
    fields = [board.attribute(name) for name in ("ra", "dec")]
    series = [field for field in fields if field and field.variable.dims == ("time",)]
    if len(series) < 2 or any(field.variable.dtype.kind not in "fiu" for field in series):
        return None
    ra, dec = (field.to("deg") for field in series)
    on = state == State.ON
    offset = offsets((ra, dec), usual_place(ra[on], dec[on]))
    distance = np.hypot(*offset.T)
    off = distance[(state == State.OFF) & np.isfinite(distance)]
    throw = np.quantile(off, 0.9) if len(off) else np.nan
    if np.isnan(throw) or throw <= CLEAR_THROW * finite_median(distance[on]):
        return None
    # No beam is known. With this one, an OFF must have made half of the throw.
    beam = throw / 2 / CLEAR
    verdict = mispointed_dumps(state, scan, offset, AIMED * beam, beam=beam)
    board.findings.extend(verdict.findings + verdict.left_out(scan))
    return verdict.dumps


def labels(board: CfDataset, has_offsets: bool) -> Ints:
    """With offsets, every dump of a file without `state` is observing."""
    if has_offsets and "state" not in board:
        return np.full(board.data.sizes["time"], State.ON, np.int8)
    return scan_states(board["state"]) if has_offsets else states(board["state"], board.findings)


def _is_switched(board: CfDataset) -> bool:
    codes = scan_states(board["state"])
    return bool((codes == State.OFF).any() and (codes == State.ON).any())
