"""The Argus feeds on blank sky: false lines, the pulls of fluxes that should be zero, and
simulated lines added to the raw dumps."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from fpsw.arrays import C_KM_S, Floats, State
from fpsw.readers.registry import find_observations, open_observation
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings, checked
from fpsw.stages.table import INTEGRATE
from in_memory import Stores

SESSION = "AGBT22A_325_23"
PLACES = np.linspace(111.25, 112.3, 12)  # GHz


@dataclass(frozen=True)
class Feed:
    scan: Scan
    loads: Loads
    settings: Settings

    def reduced(self, **keys: object) -> xr.Dataset:
        settings = checked(Settings, self.settings.dump() | keys | {"r": 0, "k": 0}, "benchmark")
        return Stores(self.scan, self.loads, settings)[INTEGRATE]

    def lines(self, **keys: object) -> list[dict[str, float]]:
        (facts,) = self.reduced(**keys).attrs["boards"].values()
        return list(facts["lines"])

    def with_line(self, centre: float, peak: float, fwhm: float) -> "Feed":
        ((board, stream),) = self.scan.streams.items()
        vane = self.loads.streams["hot"][board]
        hot, sky = (
            np.array(own.read(0, len(own.state))) * own.scale[:, None] for own in (vane, stream)
        )
        gain = hot[vane.exposure > 0].mean(axis=0) - sky[stream.state == State.OFF].mean(axis=0)
        speed = (self.scan.frequency[board] / centre - 1) * C_KM_S
        added = peak * np.exp(-4 * np.log(2) * (speed / fwhm) ** 2) * gain / self.settings.T_atm
        sky += added * (stream.state == State.ON)[:, None]
        own = replace(stream, read=lambda a, b: sky[a:b].copy(), scale=np.ones(len(sky)))
        return replace(self, scan=replace(self.scan, streams={board: own}))


def blank_feeds(folder: Path) -> list[Feed]:
    (settings,) = [own for _, own in find_observations(folder) if own.session == SESSION]
    scan, loads = open_observation(settings, folder)
    blank = {board: stream for board, stream in scan.streams.items() if not stream.on_source}
    return [Feed(replace(scan, streams={b: own}), loads, settings) for b, own in blank.items()]


def blank_pulls(feed: Feed, width: float, places: Floats = PLACES) -> list[float]:
    """Flux over its error in a window of `width` km/s, declared at each place in turn."""
    reach = 1 + np.array([-1, 1]) * width / 2 / C_KM_S
    return [feed.lines(line_windows=[list(place * reach)])[0]["snr"] for place in places]


def added_lines(feed: Feed, snr: float, fwhm: float, places: Floats = PLACES) -> Floats:
    """(place, 2): flux over the truth, and its pull, undeclared. NaN if the line is not found.

    `snr` is its peak over a channel's noise.
    """
    peak = snr * float(feed.reduced()["white"].median()) ** 0.5
    truth = peak * fwhm * np.sqrt(np.pi / 4 / np.log(2))
    result = np.full((len(places), 2), np.nan)
    for row, place in zip(result, places, strict=True):
        for line in feed.with_line(place, peak, fwhm).lines():
            if line["detected"] and abs(line["centroid_ghz"] / place - 1) * C_KM_S < fwhm:
                flux = line["flux_k_km_s"] + line.get("flux_missing_k_km_s", 0)
                row[:] = flux / truth, (flux - truth) / line["flux_err_k_km_s"]
    return result
