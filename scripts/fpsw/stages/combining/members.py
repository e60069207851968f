"""The spectra that go into an average or a stack, and which of them may go together."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Window
from fpsw.datasets.layout import each_board, label
from fpsw.datasets.scales import scale_factors
from fpsw.datasets.stored_model import stored_diagnostics, stored_difference
from fpsw.facts.board import ModelledBoard, read_boards
from fpsw.facts.search import Baseline
from fpsw.method.model.difference import Difference
from fpsw.method.vetting.witness import LineDiagnostics
from fpsw.stages.model_drift import is_unbinned

SAME_SITE_DEGREES = 0.05  # some 5 km, for coordinates that were rounded


@dataclass(frozen=True)
class Dish:
    """What a kelvin depends on."""

    telescope: str | None
    site: Sequence[float] | None
    scale: str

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
    baseline: Baseline  # that `difference` holds
    diagnostics: LineDiagnostics | None
    t_sys: Floats
    t_on: float
    t_off: float
    scales: dict[str, float]  # factors on its kelvins, by the suffix of each further scale
    unbinned: bool
    start: float | None
    dish: Dish
    rest_frequency: float | None
    fingerprint: str  # the same only for the same raw dumps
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
            diagnostics=self.diagnostics and self.diagnostics.scaled(factor),
            scales={"jy": gain},  # T_mb belongs to one beam
            converted=True,
        )


@dataclass
class Admission:
    """Of the members that share a band."""

    members: list[Member]
    refused: dict[str, str] = field(default_factory=dict)  # why, by observation
    warnings: list[str] = field(default_factory=list)


def members_of(
    name: str, spectrum: xr.Dataset, factor: float = 1.0, blank: bool = False
) -> list[Member]:
    """The boards that see the source, or all if none does. With `blank`, the rest."""
    facts, settings = read_boards(ModelledBoard, spectrum.attrs), spectrum.attrs["settings"]
    observation = spectrum.attrs["observation"]
    scale = observation.get("scale") or "T_A*"
    wanted = [board for board in facts if facts[board].on_source] or list(facts)
    members = []
    for board, arrays in each_board(spectrum):
        if (board in wanted) != blank:
            difference, channels = stored_difference(arrays, spectrum.attrs, board)
            members.append(
                Member(
                    name=name,
                    board=board,
                    difference=difference.shifted(factor),
                    masked=[(f * factor, g * factor) for f, g in facts[board].search.masked],
                    baseline=facts[board].baseline,
                    diagnostics=stored_diagnostics(arrays, channels),
                    t_sys=arrays["t_sys"][channels],
                    t_on=facts[board].t_on_s,
                    t_off=facts[board].t_off_s,
                    scales=scale_factors(settings),
                    unbinned=is_unbinned(spectrum.attrs),
                    start=observation["start"],
                    dish=Dish(observation.get("telescope"), observation.get("site"), scale),
                    rest_frequency=settings["rest_frequency"],
                    fingerprint=facts[board].fingerprint or f"{label(spectrum.attrs)} {board}",
                )
            )
    return members


def admit(members: Sequence[Member]) -> Admission:
    admission = Admission(list(members))
    _count_once(admission)
    _share_a_scale(admission)
    admission.members.sort(key=lambda member: member.place)
    return admission


def _count_once(admission: Admission) -> None:
    """The same dumps, under any path or in a copy. The reduction that kept most of them counts."""
    seen: dict[str, str] = {}
    kept = []
    for member in sorted(admission.members, key=lambda m: (-m.t_on, -m.weight, m.name)):
        first = seen.setdefault(member.fingerprint, member.name)
        if first == member.name:
            kept.append(member)
        else:
            admission.refused[member.name] = f"It repeats the data of {first}."
            admission.warnings.append(
                f"{member.name} repeats the data of {first}, which count only once."
            )
    admission.members = kept


def _share_a_scale(admission: Admission) -> None:
    """A source gives each dish another kelvin. With gains, all take the chief one's."""
    members = sorted(admission.members, key=lambda member: member.place)
    dishes = list({repr(member.dish): member.dish for member in members}.values())
    if not any(one.differs_from(other) for one in dishes for other in dishes):
        return
    with_gains = all(member.gain for member in members)

    def weight(dish: Dish) -> float:
        own = [member for member in members if not member.dish.differs_from(dish)]
        return sum(m.weight / (m.gain**2 if m.gain and with_gains else 1) for m in own)

    # One that names no telescope differs from none, and must not join two that do.
    chief = max((d for d in dishes if any(map(d.differs_from, dishes))), key=weight)
    own = [member for member in members if not member.dish.differs_from(chief)]
    others = [member for member in members if member not in own]
    names = ", ".join(sorted({member.name for member in others}))
    if with_gains:
        gain = float(np.median([member.gain or 1.0 for member in own]))
        admission.members = own + [member.with_gain(gain) for member in others]
        admission.warnings.append(
            f"The kelvins are those of {chief}. {names} came from another dish or scale, and "
            "was converted by `jy_per_k`, which holds for a source that is smaller than the beams."
        )
        return
    admission.members = own
    why = f"Its kelvins are not those of {chief}. Give every observation `jy_per_k` to stack them."
    admission.refused |= {member.name: why for member in others}
    admission.warnings.append(f"{names} is left out where it overlaps the others. {why}")


def _names(telescope: str | None) -> set[str]:
    """As written, and by its initials."""
    words = re.findall(r"[^\W_]+", (telescope or "").casefold())
    return {"".join(words), "".join(word[0] for word in words) * (len(words) > 1)} - {""}
