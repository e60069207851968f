"""A DEMS's samples in kelvin, masked and averaged, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from fpsw.arrays import SIGMA_PER_MAD, Floats, Ints
from fpsw.findings.deshima import RESPONSE_TEMPERATURES_ASSUMED
from fpsw.method.prepare.bandpass import LARGEST
from fpsw.method.prepare.medians import sorted_median
from fpsw.readers.dems.record import DIMS, Record

BLOCK_SAMPLES = 2**21
NOISE_STEPS = 512  # of a block, that tell each filter's noise
REACH = 4  # dumps on either side that a spike is judged against
USUAL_AIR, USUAL_CABIN = 273.0, 293.0  # K
MAX_SHIFT = 0.01  # no df/f is larger, and no sky is colder in K


@dataclass(frozen=True)
class Means:
    kelvin: Floats  # (group, filter); NaN where it has no sample
    count: Floats  # (group, filter), of the samples in it
    spikes: Ints  # in each filter


def group_means(
    record: Record, columns: Ints, group: Ints, groups: int, spike_sigma: float
) -> Means:
    """`group` numbers the dumps from 0 in order of time, with -1 for those that are left out."""
    to_kelvin = calibration(record, columns)
    total, count = np.zeros((2, groups, len(columns)), np.float32)
    spikes, size = np.zeros(len(columns), int), BLOCK_SAMPLES // record.data.sizes["chan"]
    for start in range(0, len(group), size):
        used = np.flatnonzero(group[start : start + size] >= 0)
        if not len(used):
            continue
        values = to_kelvin(_read(record, slice(start, start + size), columns))
        if spike_sigma:
            dump, channel = _spikes(values, used, spike_sigma)
            values[dump, channel] = np.nan
            spikes += np.bincount(channel, minlength=len(columns))
        own, valid = group[start + used], np.isfinite(values)
        sums = sparse.csr_array(
            (np.ones(len(used)), (own - own[0], used)), (own[-1] - own[0] + 1, len(values))
        )
        values[~valid] = 0
        total[own[0] : own[-1] + 1] += sums @ values
        count[own[0] : own[-1] + 1] += sums @ valid
    with np.errstate(invalid="ignore"):
        total /= count
    if 0 < np.fmax.reduce(np.abs(total), axis=None) < MAX_SHIFT:
        raise record.fault(
            "holds df/f by its values, but does not say so. Set its `long_name` to df/f, or "
            "convert it to brightness."
        )
    return Means(total, count, spikes)


def calibration(record: Record, columns: Ints) -> Callable[[Floats], Floats]:
    """From what the file holds to the sky's brightness."""
    samples = record.field(record.name)
    if record.text("long_name").lower() != "df/f" and samples.units != "dimensionless":
        scale = float(samples.unit("K").to("K"))
        return lambda values: values * scale
    forward, gain, floor = (
        record.numbers(f"d2_resp_{name}", "chan")[columns] for name in ("fwd", "p0", "t0")
    )
    known = (forward > 0) & (np.abs(gain) > 0) & np.isfinite(floor)
    if not known.any():
        raise record.fault(
            "holds df/f, and lacks the detectors' responses (`d2_resp_fwd`, `d2_resp_p0` and "
            "`d2_resp_t0`) that turn it into kelvin. Merge it again, or as brightness."
        )
    air, cabin = record.temperature(), record.temperature("aste_cabin_temperature")
    if not (air and cabin):
        record.findings.append(
            RESPONSE_TEMPERATURES_ASSUMED(air_k=air or USUAL_AIR, cabin_k=cabin or USUAL_CABIN)
        )
    forward, gain, floor = (np.where(known, own, np.nan) for own in (forward, gain, floor))
    # A resonance shifts with the root of its load, and df/f counts from the load of the cabin.
    # The load is the sky by the forward efficiency, and the air for the rest.
    at_cabin = np.sqrt(((cabin or USUAL_CABIN) + floor).clip(0))
    not_sky = floor + (1 - forward) * (air or USUAL_AIR)
    return lambda shift: ((shift / gain + at_cabin) ** 2 - not_sky) / forward


def _read(record: Record, dumps: slice, columns: Ints) -> Floats:
    def block(name: str) -> np.ndarray:
        own = record.data.variables[name].isel(time=dumps, missing_dims="ignore").load()
        shape = len(record.time[dumps]), record.data.sizes["chan"]
        return own.set_dims(dict(zip(DIMS, shape, strict=True))).values.take(columns, axis=1)

    try:
        values = block(record.name).astype(float, copy=False)
        masked = block("mask").astype(bool) if "mask" in record.data.variables else False
    except Exception as error:  # each backend and codec has faults of its own
        raise record.fault(f"its samples cannot be read ({error}). Restore the file.") from None
    values[masked | (values == 0) | ~(np.abs(values) < LARGEST)] = np.nan
    return values


def _spikes(values: Floats, used: Ints, sigma: float) -> tuple[Ints, Ints]:
    """One or two samples that stand out from their own filter's noise, as a cosmic ray's do.

    They must also dwarf the change around them, which spares a chop and the crossing of a planet.
    """
    if len(values) <= 2 * REACH:
        return np.zeros(0, int), np.zeros(0, int)
    some = used[:: 1 + len(used) // NOISE_STEPS]
    usual = sorted_median(np.abs(values[some] - values[_mirrored(some + 1, len(values))]).T)[0]
    limit = sigma * SIGMA_PER_MAD * usual / np.sqrt(2)
    before, after = (values[used] - values[_mirrored(used + i, len(values))] for i in (-2, 2))
    row, channel = np.nonzero((before * after > (limit / 2) ** 2) & (limit > 0))
    dump = used[row]
    near = _mirrored(dump[:, None] + np.arange(-REACH, REACH + 1), len(values))
    around = values[near, channel[:, None]]
    smooth = np.sort(sliding_window_view(around, REACH + 1, axis=1))[..., REACH // 2]
    height = np.abs(around[:, REACH] - smooth[:, REACH // 2])
    is_spike = height > np.fmax(limit[channel], 2 * np.ptp(smooth, axis=1))
    return dump[is_spike], channel[is_spike]


def _mirrored(dumps: Ints, count: int) -> Ints:
    return count - 1 - np.abs(count - 1 - np.abs(dumps))
