"""The frequency and the width of each channel, from whatever spectral axis is declared."""

import numpy as np
from astropy import units as u

from fpsw.arrays import C_KM_S, Floats
from fpsw.findings.neutral import WIDTH_IS_RESOLUTION, WIDTHS_UNEVEN
from fpsw.method.prepare.sub_bands import spacing, sub_bands
from fpsw.readers.neutral.cf.dataset import CfDataset, number
from fpsw.readers.neutral.cf.field import Field, folded
from fpsw.readers.neutral.cf.place import FRAME_NAMES
from fpsw.readers.veldef import CONVENTIONS
from fpsw.settings.values import MAX_GHZ

_KINDS = ("GHz", "m", "1/m", "km/s")
CONVENTION_NAMES = ("veldef", "velocity_convention", "doppler_convention")
WIDTH_TOLERANCE = 0.01  # of the spacing
MAX_WIDTH_RATIO = 20.0  # to the spacing, either way; beyond it a unit is wrong
MAX_ROUNDING = 1e-3  # of a channel


def frequencies(data: CfDataset) -> Floats:
    """GHz."""
    axis = data["frequency"]
    unit, values = axis.unit(*_KINDS), axis.numbers()
    if not np.isfinite(values).all():
        raise axis.fault("has blank values. Give every channel one, or drop those channels.")
    values = _unrounded(axis, values)
    doppler = _doppler(axis, data) if unit.is_equivalent("km/s") else u.spectral()
    with np.errstate(divide="ignore"):
        frequency = np.asarray(unit.to("GHz", values, doppler))
    steps = np.diff(frequency)
    if len(steps) == 0 or not ((steps > 0).all() or (steps < 0).all()):
        repeats = "repeats values, and " * bool((np.diff(np.sort(frequency)) == 0).any())
        raise axis.fault(
            f"{repeats}must rise or fall throughout. Sort the channels, and give sub-bands that "
            "overlap a `board` each."
        )
    if not 0 < frequency.min() <= frequency.max() < MAX_GHZ:
        cure = "Correct its `units`" if axis.units else "Give it a `units` attribute"
        raise axis.fault(
            f"is not in {axis.units or 'GHz'}, or is not the sky's: it would run from "
            f"{frequency.min():.4g} to {frequency.max():.4g} GHz. {cure}."
        )
    return frequency


def widths(data: CfDataset, frequency: Floats) -> Floats:
    """GHz. Flux is summed over these, so channels must neither overlap nor leave slits."""
    usual = spacing(frequency)
    if "channel_width" not in data:
        return usual
    width, axis = data["channel_width"], data["frequency"]
    if not set(width.variable.dims) <= {"channel"}:
        raise width.fault("must be one number, or one for each channel.")
    # Without a unit it has the axis's, or else GHz.
    units = [width.unit(*_KINDS)] if width.units else [axis.unit(*_KINDS), u.GHz]
    readings = [_in_ghz(np.abs(width.numbers()), unit, frequency) for unit in units]
    for given in readings:
        ratio = float(np.median(given / usual))
        if 1 / MAX_WIDTH_RATIO < ratio < MAX_WIDTH_RATIO:
            break
    else:
        raise width.fault(
            f"is {np.median(readings[0]) * 1e3:.4g} MHz, but the channels are "
            f"{np.median(usual) * 1e3:.4g} MHz apart. Give it the right `units`, or drop it."
        )
    filled = np.concatenate(
        [
            (given[own][1:] + given[own][:-1]) / 2 / np.abs(np.diff(frequency[own]))
            for own in sub_bands(frequency)
        ]
    )
    if np.quantile(np.abs(filled - 1), 0.95) <= WIDTH_TOLERANCE and (given > 0).all():
        return np.where(given > 1.5 * usual, usual, given)
    is_spacing = abs(ratio - 1) <= WIDTH_TOLERANCE  # in most channels
    data.findings.append(WIDTHS_UNEVEN() if is_spacing else WIDTH_IS_RESOLUTION(ratio=ratio))
    return usual


def _in_ghz(width: Floats, unit: u.UnitBase, frequency: Floats) -> Floats:
    if unit.is_equivalent("GHz"):
        return np.asarray(unit.to("GHz", width) * np.ones(len(frequency)))
    if unit.is_equivalent("km/s"):
        return np.asarray(unit.to("km/s", width) / C_KM_S * frequency)
    return np.asarray(width / u.GHz.to(unit, frequency, u.spectral()) * frequency)


def _unrounded(axis: Field, values: Floats) -> Floats:
    """Single precision makes an even axis of narrow channels ragged, and their widths wrong."""
    if axis.variable.dtype != np.float32 or len(values) < 3:
        return values
    grain = float(np.spacing(np.float32(np.abs(values).max())))
    if grain < MAX_ROUNDING * np.ptp(values) / len(values):
        return values
    channel = np.arange(len(values))
    even = np.polynomial.Polynomial.fit(channel, values, 1)(channel)
    if np.abs(even - values).max() <= grain < np.ptp(values) / 8:
        return np.asarray(even)
    if grain > 0.1 * np.median(np.abs(np.diff(values))):
        raise axis.fault("is stored as float32, too coarsely for its channels. Write float64.")
    return values


def rest_frequency(data: CfDataset) -> float | None:
    """GHz. FITS has 0 for none."""
    rest = data.attribute("rest_frequency", "restfreq", "restfrq")
    if rest is None:
        return None
    in_hz = folded(rest.name) != "restfrequency"  # as in FITS
    ghz = number(rest, "Hz") / 1e9 if in_hz else number(rest, "GHz")
    if ghz == 0 or np.isnan(ghz):
        return None
    if not 1e-3 < ghz < MAX_GHZ:
        raise rest.fault(f'would be {ghz:.4g} GHz. Give it with its unit, as "1420.406 MHz".')
    return ghz


def _doppler(axis: Field, data: CfDataset) -> u.Equivalency:
    ghz = rest_frequency(data)
    said = data.words(*CONVENTION_NAMES, "ctype")
    conventions = {CONVENTIONS.get(folded(text)[:4]) for text in said.values()}
    convention = conventions.pop() if len(conventions) == 1 else None
    if ghz is None or convention is None or not data.words(*FRAME_NAMES):
        raise axis.fault(
            "is a velocity, which needs the attributes `rest_frequency`, `velocity_convention` "
            "(radio, optical or relativistic) and `frame`. Add them, or give frequencies."
        )
    return getattr(u, f"doppler_{convention}")(ghz * u.GHz)
