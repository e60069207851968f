"""The offsets and the beam of the neutral layout, and the states that go with them."""

import numpy as np
import xarray as xr

from fpsw.arrays import Bools, Ints, State
from fpsw.errors import FpswError
from fpsw.findings.neutral import OFFSETS_WITHOUT_BEAM
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.aim import CLEAR, Pointing
from fpsw.method.prepare.mispointing import mispointed_dumps
from fpsw.readers.neutral.cf.attributes import Attributes, number
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.cf.states import scan_states, states
from fpsw.readers.neutral.layout import CURE, require
from fpsw.readers.positions import AIMED, offsets, usual_place

CLEAR_THROW = 50.0  # times the scatter of the ON; a smaller one may be only the errors of tracking
WIDEST_BEAM, NARROWEST_BEAM = 36_000.0, 0.5  # arcsec


def pointing(
    board: xr.Dataset, origin: str, beam: float | None, findings: list[Finding]
) -> Pointing | None:
    """`beam` is the setting, which comes before the file's."""
    if "dx" not in board.variables and "dy" not in board.variables:
        return None
    field = None if beam else Attributes(board, origin).field("beam")
    beam = number(field, "arcsec") if field else beam
    if beam is None and "state" in board.variables and _is_switched(board, origin):
        findings.append(OFFSETS_WITHOUT_BEAM())
        return None
    require(board, origin, "dx", "dy")
    if beam is None:
        raise FpswError(
            f"{origin}: has `dx` and `dy`, but no `beam`. Give its FWHM in arcsec, as an attribute "
            "or as a setting."
        )
    if field and not NARROWEST_BEAM <= beam <= WIDEST_BEAM:
        raise field.fault(f'is {beam:g}", which no dish has. Give the FWHM in arcsec, or its unit.')
    axes = [Field.of(board, name, origin) for name in ("dx", "dy")]
    for axis in axes:
        if not set(axis.variable.dims) <= {"time"}:
            raise axis.fault(f"must have the dimension `time`. {CURE}")
    ones = np.ones(board.sizes["time"])
    offset = np.column_stack([axis.to("arcsec") * ones for axis in axes])
    if not np.isfinite(offset).all(axis=1).any():
        raise axes[0].fault("and `dy` are blank throughout. Fill them, or drop them.")
    return Pointing(offset, beam)


def off_position(
    board: xr.Dataset, origin: str, state: Ints, scan: Ints, findings: list[Finding]
) -> Bools | None:
    """By `ra` and `dec`, if they are given for each dump and show the switch."""
    fields = [Attributes(board, origin).field(name) for name in ("ra", "dec")]
    series = [field for field in fields if field and field.variable.dims == ("time",)]
    if len(series) < 2 or any(field.variable.dtype.kind not in "fiu" for field in series):
        return None
    ra, dec = (field.to("deg") for field in series)
    on = state == State.ON
    offset = offsets((ra, dec), usual_place(ra[on], dec[on]))
    distance = np.hypot(*offset.T)
    off = distance[(state == State.OFF) & np.isfinite(distance)]
    if not len(off) or (throw := np.quantile(off, 0.9)) <= CLEAR_THROW * finite_median(
        distance[on]
    ):
        return None
    # No beam is known. With this one, an OFF must have made half of the throw.
    beam = throw / 2 / CLEAR
    verdict = mispointed_dumps(state, scan, offset, AIMED * beam, beam=beam)
    findings += verdict.findings + verdict.left_out(scan)
    return verdict.dumps


def labels(board: xr.Dataset, origin: str, has_offsets: bool, findings: list[Finding]) -> Ints:
    """With offsets, every dump of a file without `state` is observing."""
    if has_offsets and "state" not in board.variables:
        return np.full(board.sizes["time"], State.ON, np.int8)
    state = Field.of(board, "state", origin)
    return scan_states(state) if has_offsets else states(state, findings)


def _is_switched(board: xr.Dataset, origin: str) -> bool:
    codes = scan_states(Field.of(board, "state", origin))
    return bool((codes == State.OFF).any() and (codes == State.ON).any())
