"""Real spectra with no settings, beside what GBTIDL or the plain formula makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

import fpsw
from fpsw.arrays import C_KM_S, Floats, Window
from fpsw.readers.registry import find_observations, open_observation
from fpsw.settings.model import Settings
from fpsw.stages.table import INTEGRATE
from in_memory import Stores

INNER = 0.75  # of the band, through which the references' straight baseline goes
GBTIDL = {
    "NGC 2415, HI": ("TGBT21A_501_11", "TGBT21A_501_11_*.fits", (1.4018, 1.4033)),
    "W43, H103α": ("AGBT17B_173_04", "gdigs-*.fits", (5.92879, 5.93039)),
}
SARDINIA = {
    "Omega, OH, 2 MHz band": ("omega_oh_2MHz", (6.03521, 6.03528)),
    "Omega, OH, 8 MHz band": ("omega_oh_8MHz", (6.03521, 6.03528)),
    "W51, H₂O": ("w51_h2o", (22.222, 22.239)),
}
CONVERTED = {"Orion": "gbt-hard/Orion/*.nc", "Sardinia": "srt/*.nc", "Toruń": "torun/*.nc"}
WITHOUT_LINES = {"3C 279": "TRCO_230413_Ka", "M82": "AGBT15B_244_07", "Argus": "AGBT22A_325_23"}


@dataclass(frozen=True)
class Comparison:
    """Fluxes are in K km/s."""

    name: str
    spectrum: xr.Dataset  # of one board
    reference: float
    conventional: float  # measured as the reference is
    unbiased: float  # as reported, over the lines found in the reference's window
    error: float
    others: list[dict[str, Any]]  # lines found elsewhere
    continuum: float  # K
    reference_continuum: float


def reduce_session(folder: Path, session: str, **keys: Any) -> xr.Dataset:
    (settings,) = [own for _, own in find_observations(folder, **keys) if own.session == session]
    return Stores(*open_observation(settings, folder), settings)[INTEGRATE]


def green_bank(folder: Path, name: str) -> Iterator[Comparison]:
    session, pattern, window = GBTIDL[name]
    result = reduce_session(folder, session, boards=[1, 2])
    rows = [row for file in folder.glob(f"gbtidl/{pattern}") for row in fits.getdata(file)]
    for row in sorted((row for row in rows if row["IFNUM"] == 0), key=lambda row: row["PLNUM"]):
        board = result.sel(board=int(row["PLNUM"]) + 1)
        yield _compared(f"{name}, pol {row['PLNUM']}", board, row["DATA"].astype(float), window)


def sardinia(folder: Path, name: str) -> Comparison:
    stem, window = SARDINIA[name]
    settings = Settings(input=str(folder / "srt" / f"{stem}.nc"))
    result = Stores(*open_observation(settings), settings)[INTEGRATE]
    data = xr.load_dataset(folder / "srt" / f"{stem}.nc")
    on, off = (data["power"].values[data["state"].values == state].mean(axis=0) for state in (1, 0))
    return _compared(name, result.isel(board=0), float(data["t_sys"]) * (on / off - 1), window)


def comparisons(folder: Path) -> list[Comparison]:
    both = [own for name in GBTIDL for own in green_bank(folder, name)]
    return both + [sardinia(folder, name) for name in SARDINIA]


def every_spectrum(folder: Path) -> Iterator[tuple[str, xr.Dataset]]:
    """All boards of each real observation, by name."""
    sessions = {name: own[0] for name, own in GBTIDL.items()} | WITHOUT_LINES
    for name, session in sessions.items():
        yield name.split(",")[0], reduce_session(folder, session)
    yield "UGC 10629", fpsw.reduce(folder / "gbt-hard/AGBT04A_008_02", scans=[295, 296], t_sys=28)
    for name, pattern in CONVERTED.items():
        for file in sorted(folder.glob(pattern)):
            yield name, fpsw.reduce(file)


def less_polynomial(board: xr.Dataset, order: int = 7) -> Floats:
    """Plain ON - OFF, less a polynomial through the channels outside the windows: as by hand."""
    frequency, plain, free = board["frequency"].values, board["difference"].values, _free(board)
    return plain - np.polynomial.Legendre.fit(frequency[free], plain[free], order)(frequency)


def binned_free(board: xr.Dataset, values: Floats, bins: int = 128) -> Floats:
    """The channels outside the windows, in so many wide bins."""
    return np.array([own.mean() for own in np.array_split(values[_free(board)], bins)])


def _free(board: xr.Dataset) -> np.ndarray:
    return np.isfinite(board["unbiased"].values) & (board["line_mask"].values == 0)


def _compared(name: str, board: xr.Dataset, theirs: Floats, window: Window) -> Comparison:
    frequency, facts = board["frequency"].values, board.attrs["boards"][str(int(board["board"]))]
    seen = [line for line in facts["lines"] if line["detected"]]
    own = [x for x in seen if x["window_ghz"][0] < window[1] and x["window_ghz"][1] > window[0]]
    reference, level = _flux(frequency, theirs, window)
    return Comparison(
        name,
        board,
        reference,
        _flux(frequency, board["conventional"].values, window)[0],
        sum(line["flux_k_km_s"] for line in own),
        float(np.hypot.reduce([0.0] + [line["flux_err_k_km_s"] for line in own])),
        [line for line in seen if line not in own],
        facts["drift"]["continuum_k"],
        level,
    )


def _flux(frequency: Floats, values: Floats, window: Window) -> tuple[float, float]:
    """Over the window, less a straight baseline; and that baseline's mean."""
    within = (frequency >= window[0]) & (frequency <= window[1])
    free = np.abs(np.linspace(-1, 1, len(values))) < INNER
    free &= ~within & np.isfinite(values)
    line = values - np.polynomial.Polynomial.fit(frequency[free], values[free], 1)(frequency)
    speed = np.abs(np.gradient(frequency)) / frequency * C_KM_S
    return float(np.nansum((line * speed)[within])), float(values[free].mean())
