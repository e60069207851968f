"""A simulated scan across point sources, in the neutral layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.simulate.patterns import BEAM, Pattern
from fpsw.simulate.series import as_dataset
from fpsw.simulate.sky import (
    CALIBRATION_DUMPS,
    CALIBRATION_LEAD,
    WATER_VAPOUR,
    Line,
    Scenario,
    Timeline,
    power,
    wander,
)


@dataclass(frozen=True)
class Source:
    east: float  # arcsec
    north: float
    lines: tuple[Line, ...]
    continuum: float = 0.0  # K

    def coupling(self, offset: Floats) -> Floats:
        distance = np.hypot(offset[:, 0] - self.east, offset[:, 1] - self.north)
        return np.exp(-4 * np.log(2) * (distance / BEAM) ** 2)


class _Scanned(Timeline):
    def __init__(self, scenario: Scenario, pattern: Pattern) -> None:
        counts = CALIBRATION_DUMPS, len(pattern.time)
        self.position = np.repeat(["R", "SCAN"], counts)
        self.science = self.position != "R"
        self.exposure = np.repeat([1.0, pattern.exposure], counts)
        self.time = np.append(np.arange(CALIBRATION_DUMPS) - CALIBRATION_LEAD, pattern.time)
        random = np.random.default_rng([scenario.seed, scenario.obsnum])
        self.water = 1 + scenario.drift * wander(random, self.time, *WATER_VAPOUR)


def scanned_series(
    scenario: Scenario,
    pattern: Pattern,
    others: Sequence[Source] = (),
    channels: int = 128,
    boards: Sequence[int] = (1,),
) -> xr.Dataset:
    """The scenario's own source lies at the centre, and is the `truth`."""
    timeline = _Scanned(scenario, pattern)
    sources = [Source(0, 0, scenario.lines, scenario.continuum), *others]
    coupling = np.column_stack([own.coupling(pattern.offset) for own in sources])
    coupling = np.pad(coupling, [(CALIBRATION_DUMPS, 0), (0, 0)])

    def dumps(board: int) -> Floats:
        alone = (replace(scenario, lines=own.lines, continuum=own.continuum) for own in sources)
        spectra = np.array([own.truth(board, channels) for own in alone])
        batches = power(scenario, timeline, board, channels, seen=(coupling, spectra))
        return np.concatenate(list(batches))

    data = as_dataset(scenario, timeline, np.array([dumps(board) for board in boards]), boards)
    data = (
        data.drop_vars("state")
        if pattern.state is None
        else data.assign(state=("time", pattern.state))
    )
    offsets = {
        name: ("time", own) for name, own in zip(("dx", "dy"), pattern.offset.T, strict=True)
    }
    return data.assign(offsets).assign_attrs(beam=BEAM)
