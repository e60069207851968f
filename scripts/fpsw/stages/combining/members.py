"""The spectra that go into an average or a stack, and which of them may go together."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.board import on_source
from fpsw.facts.observation import Observation
from fpsw.facts.search import Baseline, Candidate, Search
from fpsw.findings import stacks
from fpsw.findings.record import Finding
from fpsw.method.combine.stacking import bands
from fpsw.method.model.difference import Difference
from fpsw.method.vetting.board_spectrum import LineDiagnostics
from fpsw.results.scales import scale_factors
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.combining.frames import shifted
from fpsw.stages.combining.methods import PaperSpectra

SAME_SITE_DEGREES = 0.05  # some 5 km, for coordinates that were rounded


@dataclass(frozen=True)
class Dish:
    """What a kelvin depends on."""

    telescope: str | None
    site: Sequence[float] | None
    scale: str

    @classmethod
    def of(cls, observation: Observation) -> "Dish":
        return cls(observation.telescope, observation.site, observation.scale)

    def __str__(self) -> str:
        return f"{self.telescope or 'an unnamed telescope'} in {self.scale}"

    def differs_from(self, other: "Dish") -> bool:
        """Not by what either leaves unsaid."""
        apart = False
        if self.site and other.site:
            east = (self.site[0] - other.site[0] + 180) % 360 - 180
            apart = math.hypot(east, self.site[1] - other.site[1]) > SAME_SITE_DEGREES
        names = _names(self.telescope), _names(other.telescope)
        return apart or self.scale != other.scale or (all(names) and names[0].isdisjoint(names[1]))


@dataclass(frozen=True, eq=False)
class Member:
    """One board of one observation."""

    name: str
    board: int
    difference: Difference
    masked: list[Window]  # by its own search
    found: list[Candidate]  # by that search
    search: Search | None  # that one, unless it is shifted or has other windows now
    baseline: Baseline  # that `difference` holds
    diagnostics: LineDiagnostics
    paper: PaperSpectra | None  # unless it is taken from a cube
    t_sys: Floats
    t_on: float
    t_off: float
    t_effective: float
    scales: dict[str, float]  # factors on its kelvins, by the suffix of each further scale
    unbinned: bool
    start: float | None
    dish: Dish
    rest_frequency: float | None
    fingerprints: list[str]  # of each board in it: the same only for the same raw dumps
    converted: bool = False  # to the kelvins of another dish

    @property
    def gain(self) -> float | None:
        return self.scales.get("jy")

    @property
    def weight(self) -> float:
        """For a line, whatever the channel width."""
        return float(np.median(1 / (self.difference.broad_white * self.difference.width)))

    @property
    def place(self) -> tuple[float, int, float]:
        """An order that owes nothing to the observation's name."""
        return self.start or 0.0, self.board, self.weight

    def with_gain(self, gain: float) -> "Member":
        """In the kelvins of a dish with so many Jy / K."""
        factor = (self.gain or 1.0) / gain
        return replace(
            self,
            difference=self.difference.scaled(factor),
            diagnostics=self.diagnostics.scaled(factor),
            paper=self.paper and self.paper.scaled(factor),
            scales={"jy": gain},  # T_mb belongs to one beam
            converted=True,
        )


@dataclass
class Admission:
    members: list[Member]
    refused: dict[str, Finding] = field(default_factory=dict)  # by observation, in any band
    findings: list[Finding] = field(default_factory=list)


def members_of(spectra: BoardSpectra, name: str = "", blank: bool = False) -> list[Member]:
    """The boards that see the source, or all if none does. With `blank`, the rest.

    Under their observation's `name` they are for its target, and so shifted to LSRK.
    """
    header, observation = spectra.header, spectra.header.observation
    factor, wanted = (name and observation.lsrk_factor) or 1.0, on_source(spectra.boards)
    members = []
    for number in (number for number in spectra.numbers if (number in wanted) != blank):
        arrays, board = spectra.arrays(number), spectra.boards[number]
        members.append(
            Member(
                name=name,
                board=number,
                difference=arrays.model(board, header).shifted(factor),
                masked=[(low * factor, high * factor) for low, high in board.search.masked],
                found=shifted(board.search, factor).found,
                search=None if name else board.search,
                baseline=board.baseline,
                diagnostics=arrays.diagnostics(),
                paper=None if spectra.is_of_a_cube else PaperSpectra.of(arrays, header.settings),
                t_sys=arrays.t_sys[arrays.channels],
                t_on=board.t_on_s,
                t_off=board.t_off_s,
                t_effective=board.t_effective,
                scales=scale_factors(header.settings, board.beams),
                unbinned=header.is_unbinned,
                start=observation.start,
                dish=Dish.of(observation),
                rest_frequency=header.settings.rest_frequency,
                fingerprints=(board.fingerprint or "").split() or [f"{observation.label} {number}"],
            )
        )
    return members


def by_band(members: Sequence[Member]) -> list[list[Member]]:
    groups = bands([member.difference.frequency for member in members])
    return [[members[index] for index in group] for group in groups]


def without_lsrk(observations: Mapping[str, Observation]) -> dict[str, Finding]:
    """Those that cannot be shifted to LSRK, unless none can."""
    lacking = [name for name in observations if not observations[name].lsrk_factor]
    if len(lacking) == len(observations):
        return {}
    return {name: stacks.MEMBER_WITHOUT_LSRK(name=name) for name in lacking}


def admit(members: Sequence[Member]) -> Admission:
    """Those that may go together in their band, in order of date."""
    whole = Admission([])
    for group in by_band(members):
        band = Admission(group, whole.refused, whole.findings)
        _count_once(band)
        _share_a_scale(band)
        whole.members += sorted(band.members, key=lambda member: member.place)
    whole.members.sort(key=lambda member: member.place)
    if len({member.dish.scale for member in whole.members if not member.converted}) > 1:
        whole.findings.append(stacks.SCALES_MIXED())
    return whole


def _count_once(admission: Admission) -> None:
    """The same dumps, under any path or in a copy. The reduction that kept most of them counts."""
    seen: dict[str, str] = {}
    kept = []
    for member in sorted(admission.members, key=lambda m: (-m.t_on, -m.weight, m.name)):
        first = next((seen[own] for own in member.fingerprints if own in seen), member.name)
        if first == member.name:
            seen |= dict.fromkeys(member.fingerprints, first)
            kept.append(member)
        else:
            admission.refused[member.name] = stacks.MEMBER_REPEATS(name=member.name, first=first)
    admission.members = kept


def _share_a_scale(admission: Admission) -> None:
    """A source gives each dish another kelvin. With gains, all take the chief one's."""
    members = sorted(admission.members, key=lambda member: member.place)
    dishes = list({repr(member.dish): member.dish for member in members}.values())
    if not any(one.differs_from(other) for one in dishes for other in dishes):
        return
    with_gains = all(member.gain for member in members)

    def weight(dish: Dish) -> float:
        alike = [member for member in members if not member.dish.differs_from(dish)]
        return sum(m.weight / (m.gain**2 if m.gain and with_gains else 1) for m in alike)

    # One that names no telescope differs from none, and must not join two that do.
    chief = max((d for d in dishes if any(map(d.differs_from, dishes))), key=weight)
    alike = [member for member in members if not member.dish.differs_from(chief)]
    others = [member for member in members if member not in alike]
    names = sorted({member.name for member in others})
    if with_gains:
        gain = float(np.median([member.gain or 1.0 for member in alike]))
        admission.members = alike + [member.with_gain(gain) for member in others]
        admission.findings.append(stacks.MEMBERS_CONVERTED(dish=str(chief), names=names))
        return
    admission.members = alike
    admission.refused |= {n: stacks.MEMBER_OF_OTHER_DISH(name=n, dish=str(chief)) for n in names}


def _names(telescope: str | None) -> set[str]:
    """As written, and by its initials."""
    words = re.findall(r"[^\W_]+", (telescope or "").casefold())
    return {"".join(words), "".join(word[0] for word in words) * (len(words) > 1)} - {""}
