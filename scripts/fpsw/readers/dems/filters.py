"""The filters among a DEMS's detectors, in rising frequency, with their beams."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, MIN_CHANNELS, Floats, Ints
from fpsw.findings.deshima import BEAM_FROM_DISH
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers.dems.record import Record
from fpsw.readers.neutral.pointing import NARROWEST_BEAM, WIDEST_BEAM
from fpsw.settings.values import MAX_GHZ

FILTER_TYPES = ("FILTER", "1", "1.0")  # early files give a code
LEAST_STEP = 1e-3  # of the usual one
BEAM_WAVELENGTHS = 1.2  # over the diameter: the FWHM of a dish with the usual taper


@dataclass(frozen=True)
class FilterBank:
    columns: Ints  # in the file
    frequency: Floats  # GHz


def filters(record: Record) -> FilterBank:
    """Wide-band and blind detectors are left out, as are filters of unknown frequency."""
    frequency, of_detector = (_ghz(record, name) for name in ("frequency", "d2_mkid_frequency"))
    frequency = frequency if np.isfinite(frequency).any() else of_detector
    kind = record.labels("d2_mkid_type", "chan")
    is_filter = np.isin(kind, FILTER_TYPES) | (kind == "").all()
    columns = np.flatnonzero(is_filter & np.isfinite(frequency))
    if len(np.unique(frequency[columns])) < MIN_CHANNELS:
        raise record.fault(
            f"has fewer than {MIN_CHANNELS} filters with a frequency of their own. Check "
            "`d2_mkid_type`, and `frequency` or `d2_mkid_frequency`."
        )
    columns = columns[np.argsort(frequency[columns], kind="stable")]
    # Filters that coincide are set a hair apart, and so share their stretch of the band.
    rising = frequency[columns]
    ramp = LEAST_STEP * np.median(np.diff(np.unique(rising))) * np.arange(len(rising))
    return FilterBank(columns, rising + (np.maximum.accumulate(rising - ramp) - (rising - ramp)))


def beams(record: Record, bank: FilterBank) -> Floats | None:
    """FWHM of each filter in arcsec: the file's, or else the dish's. None if it has neither."""
    major, minor = (
        record.numbers(name, "chan", "deg")[bank.columns] * 3600
        for name in ("beam_major", "beam_minor")
    )
    given = np.sqrt(major.clip(0) * np.where(minor > 0, minor, major.clip(0)))
    known = (given > NARROWEST_BEAM) & (given < WIDEST_BEAM)
    if known.any():
        return np.interp(bank.frequency, bank.frequency[known], given[known])
    try:
        diameter = float(record.text("telescope_diameter"))
    except ValueError:
        return None
    if not diameter > 0:
        return None
    fwhm = np.degrees(BEAM_WAVELENGTHS * C_KM_S / 1e6 / bank.frequency / diameter) * 3600
    record.findings.append(
        BEAM_FROM_DISH(
            wavelengths=BEAM_WAVELENGTHS,
            diameter_m=diameter,
            widest_arcsec=fwhm[0],
            narrowest_arcsec=fwhm[-1],
        )
    )
    return np.asarray(fwhm)


def _ghz(record: Record, name: str) -> Floats:
    """NaN where blank. Early files hold GHz, though they say Hz."""
    values = record.numbers(name, "chan")
    values[~(values > 0)] = np.nan
    if finite_median(values) > MAX_GHZ:
        own = record[name]
        values = np.asarray(own.unit("Hz").to("GHz", values))
    elif np.isfinite(values).any() and record[name].units == "THz":
        values *= 1e3
    return np.where((values > 1) & (values < MAX_GHZ), values, np.nan)
