"""What `fpsw simulate` writes for each of its scenarios."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from fpsw.simulate import scenarios
from fpsw.simulate.archive import require_empty, write_archive
from fpsw.simulate.routes import Route
from fpsw.simulate.sky import Scenario
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SEQUOIA_MAP, SIDEREAL_DAY, WaresScenario, nights

PAIR = ((0.0, 0.0, 1.0), (24.0, -15.0, 0.6))  # the source, and a fainter one to the south-east
MAPS = (Route(reference=True, frame="Ra", sources=PAIR), Route(sources=PAIR))
ARRAY_SIDE, ARRAY_SPEED = 132.0, 40.0  # arcsec, and a second: every pixel crosses the centre
BRIGHTER = 30.0  # than the paper's lines, as a map spends seconds on a source and not minutes
HOUR_ANGLES = (timedelta(0), timedelta(hours=-3))
TILE_OFFSET = 50.0  # arcsec
SLOW_MOVE = 4.0  # s


@dataclass(frozen=True)
class Order:
    scenario: str
    count: int  # of each receiver
    seed: int
    drift: float
    cycles: int | None

    @property
    def changes(self) -> dict[str, Any]:
        given: dict[str, Any] = {"seed": self.seed, "drift": self.drift}
        given |= {"cycles": self.cycles} if self.cycles else {}
        return given | ({"lines": ()} if self.scenario == "blank" else {})


def write_campaign(
    folder: Path, order: Order, receivers: Collection[str], boards: Sequence[int], old_header: bool
) -> None:
    require_empty(folder)
    if "b4r" in receivers:
        chosen, routes = _b4r(order)
        write_archive(folder, chosen, boards, old_header, routes)
    for receiver in (own for own in receivers if own != "b4r"):
        add_observations(folder, _wares(order, receiver))


def _b4r(order: Order) -> tuple[list[Scenario], dict[int, Route]]:
    made = scenarios.season if order.scenario == "season" else scenarios.paper
    chosen = [replace(own, **order.changes) for own in made(order.count)]
    if order.scenario == "slews":
        return chosen, {own.obsnum: Route("Ps", size=120.0, cycles=own.cycles) for own in chosen}
    if order.scenario != "map":
        return chosen, {}
    for i, own in enumerate(chosen):
        lines = tuple(replace(line, peak=BRIGHTER * line.peak) for line in own.lines)
        chosen[i] = replace(own, lines=lines, start=own.start + HOUR_ANGLES[i % 2])
    return chosen, {own.obsnum: MAPS[i % 2] for i, own in enumerate(chosen)}


def _tiles(order: Order) -> list[WaresScenario]:
    """Of one cloud, east and west of its middle by turns, some weeks apart."""
    assert SEQUOIA_MAP.route
    return [
        replace(
            SEQUOIA_MAP,
            obsnum=SEQUOIA_MAP.obsnum + 10 * i,
            start=SEQUOIA_MAP.start + 30 * i * SIDEREAL_DAY,
            route=replace(SEQUOIA_MAP.route, middle=((-1) ** i * TILE_OFFSET, 0.0)),
            **order.changes,
        )
        for i in range(order.count)
    ]


def _wares(order: Order, receiver: str) -> list[WaresScenario]:
    if order.scenario == "cloud":
        return _tiles(order)
    made = nights(receiver, order.count, order.scenario == "season")
    chosen = [replace(own, **order.changes) for own in made]
    if order.scenario == "slews":
        return [replace(own, move=SLOW_MOVE) for own in chosen]
    for i, own in enumerate(chosen if order.scenario == "map" else ()):
        route = MAPS[i % 2]
        if receiver == "sequoia":
            program = route.program if route.reference else "Lissajous"
            route = replace(route, program=program, size=ARRAY_SIDE, speed=ARRAY_SPEED)
        else:  # half the beam
            route = replace(route, size=66.0, speed=10.0)
        chosen[i] = replace(
            own,
            start=own.start + HOUR_ANGLES[i % 2],
            program=route.program,
            route=route,
            banks=own.banks[:1],
            channels=512,
            bandwidth=0.2,
            lines=tuple(replace(line, peak=2.0) for line in own.lines[:1]),
            tracking=-1 if receiver == "sequoia" else own.tracking,
        )
    return chosen
