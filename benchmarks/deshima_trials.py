"""Seeded trials of DESHIMA data: simulated chops, and simulated scans laid on real sky."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fpsw
from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate import deshima
from fpsw.simulate.deshima import Bank
from fpsw.simulate.patterns import Pattern, raster
from fpsw.simulate.sky import Line
from tables import print_table

Scores = dict[str, float]
REAL_FILE = "dems_20171103184436.zarr.zip"
QUIET = ((0.0, 5.5), (22.3, 28.3))  # s; Saturn is out of the beam, or out of focus
EXPOSURE = 1 / 196
BEAM = 18.0  # arcsec
FWHM = 1500.0  # km/s, about two filters


def area(line: Line) -> float:
    return float(line.peak * line.fwhm * np.sqrt(np.pi / 4 / np.log(2)))


def window(line: Line) -> tuple[float, float]:
    half = 1.3 * line.centre * line.fwhm / C_KM_S
    return line.centre - half, line.centre + half


def chopped(seed: int, peak: float = 0.1, **options: Any) -> Scores:
    """A new bank each time, and a line anywhere in it: on dead filters too."""
    bank = Bank.drawn(seed=seed)
    line = Line(np.random.default_rng([seed, 1]).uniform(336, 366), peak, FWHM)
    blank = deshima.chopped(bank, bank.seen([]), seed=seed, **options)
    data = deshima.chopped(bank, bank.seen([line]), seed=seed, **options)
    return _scores(data, blank, bank, line)


def scanned(seed: int, peak: float = 0.5) -> Scores:
    """A raster at the full rate, which the reader averages."""
    bank, pattern = Bank.drawn(seed=seed), raster(120.0, 60.0, 1 / deshima.RATE)
    line = Line(np.random.default_rng([seed, 1]).uniform(336, 366), peak, FWHM)
    data, blank = (
        deshima.scanned(bank, bank.seen(own), pattern, BEAM, seed) for own in ([line], [])
    )
    return _scores(data, blank, bank, line)


@cache
def _real(folder: Path) -> xr.DataArray:
    from zarr.storage import ZipStore

    store: Any = ZipStore(folder / REAL_FILE, mode="r")
    with xr.open_dataarray(store, engine="zarr", consolidated=False) as data:
        return data.load()


def _quiet_sky(folder: Path, stretch: int) -> tuple[Bank, Floats, Floats]:
    """The real filters, the times in s, and the sky's brightness."""
    real = _real(folder)
    seconds = (real["time"] - real["time"][0]).values / np.timedelta64(1, "s")
    rows = (seconds >= QUIET[stretch][0]) & (seconds < QUIET[stretch][1])
    columns = np.isfinite(real["d2_mkid_frequency"].values)
    bank = Bank(real["d2_mkid_frequency"].values[columns], np.zeros(columns.sum()))
    return bank, seconds[rows], real.values[rows][:, columns]


def real_sky(seed: int, folder: Path, peak: float = 0.5, crossings: float = 8) -> Scores:
    """A daisy of about so many `crossings` on one quiet stretch; or with none, two chopped nods."""
    random, (bank, time, sky) = np.random.default_rng(seed), _quiet_sky(folder, seed % 2)
    line, along = Line(random.uniform(336, 366), peak, FWHM), (time - time[0]) / np.ptp(time)
    labels = {}
    if crossings:
        phase = np.pi * (crossings * random.uniform(0.8, 1.2) * along + random.random())
        angle = phase / np.pi + random.uniform(0, 2 * np.pi)
        offset = 4 * BEAM * (np.sin(phase) * np.array([np.cos(angle), np.sin(angle)])).T
        coupling = 16.0 ** -((np.hypot(*offset.T) / BEAM) ** 2)
    else:
        on = along < random.uniform(0.3, 0.7)
        in_a = (np.arange(len(time)) + random.integers(16)) // random.integers(7, 11) % 2 == 0
        labels = {"state": np.where(on, "ON", "OFF"), "beam": np.where(in_a, "A", "B")}
        offset, coupling = np.zeros((len(time), 2)), 1.0 * (on == in_a)
    lit = sky + np.outer(coupling, bank.seen([line])) * (1 - sky / deshima.AIR)
    pattern, coords = Pattern(time, offset, EXPOSURE), {k: ("time", v) for k, v in labels.items()}
    data, blank = (
        deshima.as_dems(bank, own, pattern, BEAM).assign_coords(coords) for own in (lit, sky)
    )
    return _scores(data, blank, bank, line)


def table(run: Callable[..., dict[str, Floats]], seeds: int, folder: Path) -> None:
    cases = {"Simulated, 8 nods of 5 s": run(chopped, seeds)}
    cases["Simulated, nods of 8 and 2 s"] = run(chopped, seeds, nods=(8.0, 2.0) * 4, imbalance=3.0)
    cases[f"Simulated raster, {-(-seeds // 3)} only"] = run(scanned, -(-seeds // 3))
    if (folder / REAL_FILE).exists():
        for name, crossings in (("8 crossings", 8), ("3 crossings", 3), ("chopped", 0)):
            peak = 0.5 if crossings else 0.2
            cases[f"Real sky, {name}"] = run(
                real_sky, seeds, folder=folder, peak=peak, crossings=crossings
            )
    heads = ["S/N", "Flux / true", "Pull", "Against the filters' sum", "Blank channels"]
    heads += ["Warned of sampling", "Pull of the rest"]
    rows = [
        [
            name,
            f"{np.median(s['snr']):.0f}",
            f"{s['flux'].mean():.2f} ± {s['flux'].std() / np.sqrt(len(s['flux'])):.2f}",
            *(f"{np.sqrt(np.mean(s[key] ** 2)):.2f}" for key in ("pull", "noise_pull", "blank")),
            f"{s['warned'].sum():.0f}",
            f"{np.sqrt(np.mean(s['pull'][s['warned'] == 0] ** 2)):.2f}",
            *(f"{s[key].sum():.0f}" for key in ("found", "false_beside", "false")),
        ]
        for name, s in cases.items()
    ]
    print_table([f"{seeds} each", *heads, "Found", "False beside it", "False on blank"], rows)


def _scores(data: xr.DataArray, blank: xr.DataArray, bank: Bank, line: Line) -> Scores:
    """`sampled` is the flux that the live filters hold, which tells noise from sampling."""
    declared = fpsw.reduce(data, line_windows=[window(line)], r=0, k=0).sel(board=1)
    searched, empty = (fpsw.reduce(own, r=0, k=0).sel(board=1) for own in (data, blank))
    frequency, width = declared["frequency"].values, declared["width"].values
    inside = (frequency >= window(line)[0]) & (frequency <= window(line)[1])
    seen = np.interp(
        frequency, np.sort(bank.frequency), bank.seen([line])[bank.frequency.argsort()]
    )
    sampled = float((seen * width / frequency * C_KM_S)[inside].sum())
    measured = _lines(declared)[0]
    flux, error = measured["flux_k_km_s"], measured["flux_err_k_km_s"]
    hits = [own["window_ghz"][0] < line.centre < own["window_ghz"][1] for own in _lines(searched)]
    return {
        "flux": flux / area(line),
        "snr": area(line) / error,
        "pull": (flux - area(line)) / error,
        "noise_pull": (flux - sampled) / error,
        "blank": float(np.sqrt(((empty["unbiased"] / empty["unbiased_err"]) ** 2).mean())),
        "warned": any(
            one["code"] in ("channels_uneven", "channel_missing")
            for one in declared.attrs["findings"]
        ),
        "found": any(hits),
        "false_beside": not all(hits),
        "false": bool(_lines(empty)),
    }


def _lines(spectrum: xr.Dataset) -> list[dict[str, Any]]:
    return list(spectrum.attrs["boards"]["1"]["lines"])
