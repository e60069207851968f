"""What every reader hands on, whatever the telescope."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import combinations
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from fpsw.arrays import C_KM_S, Bools, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.reading import BOARD_MISSING, BOARDS_SHARE_SIGNAL
from fpsw.findings.record import Finding
from fpsw.method.numerics.windows import consecutive, inside
from fpsw.method.prepare.aim import Pointing
from fpsw.method.prepare.nights import frame_time
from fpsw.settings.model import Settings

LOADS_WITHIN = "loads_within_the_map"  # among the `counts` of a stream whose gain they follow
CHANNEL_FLAGS = ("flag_frequencies", "flag_channels")
DUMP_FLAGS = ("flag_scans", "flag_times")
INSTRUMENT_KEYS = (  # the settings that not every reader reads
    *("scans", "start", "channels", "calnum", "ignore_files", "swap_beams", "power_steps"),
    *("blank_pixels", "lo1", "lo2", "frequency_axis", "max_offset", "beam", "source_radius"),
    "drop_pixels",
)
MUCH_OVERLAP = 0.2  # of the narrower band
ONE_TUNING = 0.9  # of a band. The rest is little more than its edge

READING = RLock()  # the netCDF and HDF5 libraries are not safe in threads

_Board = TypeVar("_Board")


@dataclass
class Stream:
    """One board's dumps. The spectra stay on disk until `read` asks for them."""

    origin: str
    time: Floats  # Unix s, at the start of each dump
    state: Ints
    exposure: Floats  # s
    scan: Ints
    channels: int
    read: Callable[[int, int], Floats]  # dumps [start, stop); the next call may reuse the array
    scale: Floats  # read values times this are power
    offset: float = 0.0  # was added to what is read, to keep it positive
    time_guessed: Bools | bool = False  # too rough to hold against the log
    off_position: Bools | None = None
    counts: dict[str, int] = field(default_factory=dict)
    # Rises where the gain or tuning may have jumped. ON is compared only with its own pair's OFF.
    pair: Ints | None = None
    t_sys: Floats | None = None  # K, of the OFF that each dump is compared with
    name: str | None = None  # what the instrument calls this board
    on_source: bool = True  # False for a feed that sees blank sky in both positions
    # With it, `state` is ON wherever the telescope was observing, as in all of a map.
    pointing: Pointing | None = None
    spikes: int | None = None  # samples that the reader masked, if it judges them itself

    def only(self, rows: Ints) -> "Stream":
        """These dumps, which rise."""
        if len(rows) == len(self.time):
            return self

        def read(start: int, stop: int) -> Floats:
            spans = consecutive(rows[start:stop])
            return np.concatenate([self.read(span[0], span[-1] + 1).copy() for span in spans])

        def of_rows(record: Any) -> dict[str, Any]:
            return {k: v[rows] for k, v in vars(record).items() if isinstance(v, np.ndarray)}

        pointing = self.pointing and replace(self.pointing, **of_rows(self.pointing))
        return replace(self, **of_rows(self), read=read, pointing=pointing)

    @property
    def mispointed(self) -> Bools:
        """`off_position`, or none where nothing tells."""
        return np.zeros(len(self.time), bool) if self.off_position is None else self.off_position

    def dumps_in(self, key: str, ends: Sequence[Any]) -> Bools:
        return _dumps_in(self.time, self.exposure, self.scan, key, ends)

    def flagged(self, settings: Settings) -> Bools:
        return flagged_dumps(self.time, self.exposure, self.scan, settings)

    def usable(self, settings: Settings) -> Bools:
        """Exposed, and not flagged by the user."""
        return (self.exposure > 0) & ~self.flagged(settings)


def flagged_channels(frequency: Floats, settings: Settings, numbers: Ints | None = None) -> Bools:
    """By the user. `numbers` are the channels' places in the file, if it has others too."""
    numbers = np.arange(len(frequency)) if numbers is None else numbers
    by_number = inside(1.0 * numbers, [(min(ends), max(ends)) for ends in settings.flag_channels])
    return by_number | inside(frequency, settings.flag_frequencies)


def flagged_dumps(time: Floats, exposure: Floats, scan: Ints, settings: Settings) -> Bools:
    """By the user."""
    flagged = np.zeros(len(time), bool)
    for key in DUMP_FLAGS:
        for ends in getattr(settings, key):
            flagged |= _dumps_in(time, exposure, scan, key, ends)
    return flagged


def _dumps_in(time: Floats, exposure: Floats, scan: Ints, key: str, ends: Sequence[Any]) -> Bools:
    """Those that one range of `flag_scans` or of `flag_times` meets."""
    if key == "flag_scans":
        return (scan >= min(ends)) & (scan <= max(ends))
    begin, end = (t.timestamp() if isinstance(t, datetime) else time[0] + t for t in ends)
    return (time < end) & (time + exposure > begin)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How the data were taken, as far as that decides which settings can matter."""

    data: str = "these data"  # as a sentence names them
    keys: Collection[str] = INSTRUMENT_KEYS  # those of them that this reader reads
    has_offsets: bool = True  # of the dumps from the source
    logs_pointing: bool = True
    logs_tuning: bool = False
    is_map: bool = False  # by the observing program
    is_array: bool = True  # it has feeds on blank sky
    feeds_nod: bool = True
    has_loads: bool = True
    pixels: Mapping[int, int] = field(default_factory=dict)  # by chosen board, for `drop_pixels`

    def wanted_boards(self, settings: Settings) -> list[int]:
        """Those that `boards` names, and that `drop_pixels` leaves."""
        return [n for n in settings.boards or () if self.pixels.get(n) not in settings.drop_pixels]


@dataclass
class Scan:
    streams: dict[int, Stream]
    frequency: dict[int, Floats]  # GHz, for each raw channel
    width: dict[int, Floats]
    default_bin: int
    quantity: str  # "power" or "t_sky"
    observation: Observation
    files: list[str]
    findings: list[Finding]
    close: Callable[[], None] = lambda: None
    setup: Setup = Setup()
    channel_numbers: dict[int, Ints] = field(default_factory=dict)  # in the file, if not 0, 1, ...

    def numbers(self, board: int) -> Ints:
        """Of its channels, as `flag_channels` counts them."""
        return self.channel_numbers.get(board, np.arange(len(self.frequency[board])))

    def channels_in(self, board: int, key: str, ends: Sequence[float]) -> Bools:
        """Those that one range of `flag_frequencies` or of `flag_channels` holds."""
        axis = self.frequency[board] if key == "flag_frequencies" else 1.0 * self.numbers(board)
        return inside(axis, [(min(ends), max(ends))])

    def flagged_channels(self, board: int, settings: Settings) -> Bools:
        return flagged_channels(self.frequency[board], settings, self.numbers(board))

    @property
    def has_references(self) -> bool:
        """Whether dumps that have offsets come with an OFF position."""
        return any(own.pointing and (own.state == State.OFF).any() for own in self.streams.values())

    def frame_time(
        self, kept: Mapping[int, Bools], size: int, findings: list[Finding]
    ) -> float | None:
        """See `nights.frame_time`. `kept` are each board's dumps, in bins of `size`."""
        on = [(self.streams[n], kept[n] & (self.streams[n].state == State.ON)) for n in kept]
        time = np.concatenate([stream.time[rows] for stream, rows in on])
        exposure = np.concatenate([stream.exposure[rows] for stream, rows in on])
        width = size * C_KM_S * min(np.median(self.width[n] / self.frequency[n]) for n in kept)
        return frame_time(self.observation, time, exposure, float(width), findings)


@dataclass
class Loads:
    """Calibration data, by kind ("hot", "cold", "sky" or "t_sys") and then by board."""

    streams: dict[str, dict[int, Stream]]
    files: list[str]
    findings: list[Finding]
    label: str = "the hot load"
    cure: str = "Give another calibration"  # if it proves unusable
    calnum: int | None = None  # unless the data bring their own calibration
    t_hot: float | None = None  # K, of two loads
    t_cold: float | None = None


def chosen_boards(
    present: Mapping[int, _Board], wanted: list[int] | None, origin: str
) -> dict[int, _Board]:
    """`wanted` is the setting `boards`."""
    if chosen := {board: own for board, own in present.items() if board in (wanted or present)}:
        return chosen
    raise FpswError(
        f"{origin}: has none of the boards {wanted}, but {sorted(present)}. Correct `boards`."
    )


def missing_boards(present: Collection[int], wanted: list[int] | None) -> list[Finding]:
    return [BOARD_MISSING(board=board) for board in sorted(set(wanted or ()) - set(present))]


def calibration_form(offered: Sequence[str], settings: Settings, where: object) -> str:
    """The one that a board's settings choose. The data offer these, that for `auto` first."""
    possible, asked = list(offered), settings.calibration
    if settings.t_sys and "t_sky" not in offered:
        possible = ["t_sys", *(form for form in offered if form != "t_sys")]
    if not possible:
        raise FpswError(
            f"{where}: has no hot load, noise diode or T_sys to calibrate its power by. "
            "Set `t_sys` (K) in the observation's YAML."
        )
    if asked not in ("auto", *possible):
        raise FpswError(
            f"{where}: lacks the data for `calibration: {asked}`. "
            f"Use {' or '.join(possible)}{', or set `t_sys`' * (asked == 't_sys')}."
        )
    return possible[0] if asked == "auto" else asked


def shared_signals(signal: Mapping[int, object], frequency: Mapping[int, Floats]) -> list[Finding]:
    """Two bands of one `signal`, a feed and polarisation, share their noise where they overlap."""
    return [
        BOARDS_SHARE_SIGNAL(one=a, other=b)
        for a, b in combinations(sorted(signal), 2)
        if signal[a] == signal[b]
        and max(_covered(frequency[a], frequency[b]), _covered(frequency[b], frequency[a]))
        > MUCH_OVERLAP
    ]


def repeated_boards(signal: Mapping[int, object], frequency: Mapping[int, Floats]) -> list[int]:
    """Those that have the `signal` and the tuning of an earlier one, and so add nothing to it."""
    return [
        b
        for a, b in combinations(sorted(signal), 2)
        if signal[a] == signal[b]
        and min(_covered(frequency[a], frequency[b]), _covered(frequency[b], frequency[a]))
        > ONE_TUNING
    ]


def _covered(band: Floats, other: Floats) -> float:
    """The share of a band's channels that lie within the other."""
    return float(inside(band, [(other.min(), other.max())]).mean())
