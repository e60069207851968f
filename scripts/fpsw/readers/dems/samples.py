"""A DEMS's samples in kelvin, masked and averaged, a block at a time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats, Ints
from fpsw.findings.deshima import RESPONSE_TEMPERATURES_ASSUMED
from fpsw.method.prepare.bandpass import LARGEST
from fpsw.method.prepare.glitches import glitches
from fpsw.readers.dems.record import DIMS, Record

BLOCK_SAMPLES = 2**21
USUAL_AIR, USUAL_CABIN = 273.0, 293.0  # K
MAX_SHIFT = 0.01  # no df/f is larger, and no sky is colder in K


def group_means(
    record: Record, columns: Ints, group: Ints, groups: int, spike_sigma: float
) -> tuple[Floats, Floats, Ints]:
    """The mean K (group, filter), NaN without a sample; its samples; and each filter's spikes.

    `group` numbers the dumps from 0 in order of time, with -1 for those that are left out.
    """
    to_kelvin = calibration(record, columns)
    total, count = np.zeros((2, groups, len(columns)), np.float32)
    spikes, size = np.zeros(len(columns), int), BLOCK_SAMPLES // record.data.sizes["chan"]
    for start in range(0, len(group), size):
        used = np.flatnonzero(group[start : start + size] >= 0)
        if not len(used):
            continue
        values = to_kelvin(_read(record, slice(start, start + size), columns))
        if spike_sigma:
            dump, channel = glitches(values, used, spike_sigma)
            values[dump, channel] = np.nan
            spikes += np.bincount(channel, minlength=len(columns))
        number, valid = group[start + used], np.isfinite(values)
        sums = sparse.csr_array(
            (np.ones(len(used)), (number - number[0], used)),
            (number[-1] - number[0] + 1, len(values)),
        )
        values[~valid] = 0
        total[number[0] : number[-1] + 1] += sums @ values
        count[number[0] : number[-1] + 1] += sums @ valid
    with np.errstate(invalid="ignore"):
        total /= count
    if 0 < np.fmax.reduce(np.abs(total), axis=None) < MAX_SHIFT:
        raise record.fault(
            "holds df/f by its values, but does not say so. Set its `long_name` to df/f, or "
            "convert it to brightness."
        )
    return total, count, spikes


def calibration(record: Record, columns: Ints) -> Callable[[Floats], Floats]:
    """From what the file holds to the sky's brightness."""
    samples = record[record.name]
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
    air, cabin = record.mean_temperature(), record.mean_temperature("aste_cabin_temperature")
    if not (air and cabin):
        record.findings.append(
            RESPONSE_TEMPERATURES_ASSUMED(air_k=air or USUAL_AIR, cabin_k=cabin or USUAL_CABIN)
        )
    forward, gain, floor = (
        np.where(known, response, np.nan) for response in (forward, gain, floor)
    )
    # A resonance shifts with the root of its load, and df/f counts from the load of the cabin.
    # The load is the sky by the forward efficiency, and the air for the rest.
    at_cabin = np.sqrt(((cabin or USUAL_CABIN) + floor).clip(0))
    not_sky = floor + (1 - forward) * (air or USUAL_AIR)
    return lambda shift: ((shift / gain + at_cabin) ** 2 - not_sky) / forward


def _read(record: Record, dumps: slice, columns: Ints) -> Floats:
    def block(name: str) -> np.ndarray:
        samples = record.data.variables[name].isel(time=dumps, missing_dims="ignore").load()
        shape = len(record.time[dumps]), record.data.sizes["chan"]
        return samples.set_dims(dict(zip(DIMS, shape, strict=True))).values.take(columns, axis=1)

    try:
        values = block(record.name).astype(float, copy=False)
        masked = block("mask").astype(bool) if "mask" in record else False
    except Exception as error:  # each backend and codec has faults of its own
        raise record.fault(f"its samples cannot be read ({error}). Restore the file.") from None
    values[masked | (values == 0) | ~(np.abs(values) < LARGEST)] = np.nan
    return values
