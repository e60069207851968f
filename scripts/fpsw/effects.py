"""Whether a setting has an effect. Every such rule is here.

The planner asks with what the headers tell, and the reduction with what the data tell. A stage's
settings hold only the keys that it or an earlier one records, and no other key is judged. So a
finding goes when its key does.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.record import Finding
from fpsw.findings.settings import (
    FRAME_OUT_OF_REACH,
    NO_EFFECT,
    NO_EFFECT_IN_CAMPAIGN,
    NO_EFFECT_WITHOUT,
    RANGES_NOT_IN_CUBE,
    RANK_CAPPED,
    REBIN_IS_OF_CAMPAIGNS,
    WIDTH_CAPPED,
    WINDOW_EMPTY,
)
from fpsw.method.numerics.windows import inside, merged, to_km_s
from fpsw.phrases import ghz_range
from fpsw.readers.instrument import Outline
from fpsw.readers.scan import CHANNEL_FLAGS, DUMP_FLAGS, INSTRUMENT_KEYS, Scan, Setup
from fpsw.settings.model import Settings
from fpsw.times import iso_date

# Headers are rough, and a flag that is wrongly held back would spoil a result.
BAND_SLACK = 0.01  # of the frequency
CLOCK_SLACK = 2 * 86400.0  # s
_IN_GHZ = ("flag_frequencies", "line_windows", "baseline_ranges")
RANGES = (*_IN_GHZ, "flag_channels", *DUMP_FLAGS)
OVERRIDDEN = "every observation that it applies to overrides it"
FROM_CUBE = "the spectrum of a map with references is taken from its cube"
_TWO_LOADS = ("two_load", "two_load_sky")
_OFFSET_KEYS = ("beam", "source_radius")

Reasons = dict[str, str]  # by key, why it would have no effect if it were set
_BESIDE_A_CUBE = dict.fromkeys(
    (
        *("r", "k", "w", "sparse_id", "emission_only", "tolerance", "max_iterations"),
        *("drift_rank", "weighting", "inject", "baseline_ranges"),
    ),
    FROM_CUBE,
)


@dataclass(frozen=True)
class Use:
    """Of a key, or of one range, board or pattern under it, by one observation."""

    key: str
    typed: str  # as the user would know it
    idle: str | None = None  # why it has no effect
    part: Any = None  # the range, the board or the pattern
    layer: str | None = None  # where in config.yaml it is set; None for the observation's own

    @property
    def finding(self) -> Finding:
        return NO_EFFECT(setting=self.typed, why=self.idle)

    def finding_in(self, place: str) -> Finding:
        return NO_EFFECT_IN_CAMPAIGN(place=place, setting=self.typed, why=self.idle)


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """What an observation's finished spectra tell."""

    observation: Observation
    frequency: Floats  # (board, channel), GHz
    drift_ranks: Mapping[int, int | None]  # by board
    widest: Mapping[str, float]  # by key in km/s, the share of the band that it may take
    velocity_frame: str


def foreign_keys(setup: Setup) -> set[str]:
    """Those that only other instruments read."""
    return set(INSTRUMENT_KEYS) - set(setup.keys)


def by_headers(settings: Settings, outline: Outline, keys: Iterable[str]) -> Iterator[Use]:
    """How each of the `keys` that are set, and each part of it, will serve these data."""
    reasons = _of_setup(settings, outline.setup, outline.boards)
    reasons |= _of_line_width(settings, outline.tuned)
    if form := outline.form(settings):
        reasons |= _overruled(settings, outline.boards, form)
    if not settings.jy_per_k:
        reasons["cosmology"] = "L' needs `jy_per_k`"
    reasons |= _BESIDE_A_CUBE if outline.referenced else {}
    for key in keys:
        if key == "per_board":
            yield from _of_boards(settings, outline.boards)
        elif key in ("redshift", "velocity") and getattr(settings, key) is None:
            yield Use(key, key, OVERRIDDEN)  # by the other of the two
        elif key in reasons and _is_set(settings, key):
            yield Use(key, key, reasons[key])
        else:
            yield from (Use(key, key), *_of_parts(key, settings, outline))


def of_none(shared: Iterable[Use]) -> Iterator[Use]:
    """Of all observations' uses of shared settings: each setting that serves none of them."""
    uses: dict[tuple[str | None, str], list[Use]] = {}
    for use in shared:
        uses.setdefault((use.layer, use.typed), []).append(use)
    for first, *others in uses.values():
        if all(use.idle == first.idle for use in others) and first.idle:
            yield first
        elif all(use.idle for use in (first, *others)):
            yield replace(first, idle=f"no observation has a use for it; in one, {first.idle}")


def by_dumps(settings: Settings, scan: Scan, is_map: bool) -> list[Finding]:
    """Of the keys that choose, flag and place the raw data."""
    has_offsets = any(stream.pointing for stream in scan.streams.values())
    reasons = _of_setup(settings, replace(scan.setup, has_offsets=has_offsets), scan.streams)
    if not is_map:
        reasons["pointing_offset"] = "this observation is no map"
    uses = [*_of_scans(settings, scan.observation.scans or ()), *_of_flags(settings, scan)]
    return _findings(settings, reasons, uses)


def by_spectra(settings: Settings, done: Reduction) -> list[Finding]:
    """Of the keys of the calibration, the model and GoDec. `calibration` is the one used."""
    boards, known = settings.boards or list(done.drift_ranks), done.observation
    reasons = _of_line_width(settings, bool(known.tuned_to_ghz))
    if known.calnum is None:
        reasons["calnum"] = "these data bring their own calibration"
    findings = _findings(settings, reasons, _of_boards(settings, boards))
    for key, why in _overruled(settings, boards, settings.calibration).items():
        findings.append(NO_EFFECT(setting=key, why=why))
    for board, rank in done.drift_ranks.items():
        if (
            rank is not None
            and (asked := settings.for_board(board).drift_rank) != "auto"
            and asked > rank
        ):
            findings.append(RANK_CAPPED(asked=asked, rank=rank).on_board(board))
    low, high = np.nanmin(done.frequency, axis=1), np.nanmax(done.frequency, axis=1)
    band = np.max(to_km_s(high - low, (low + high) / 2))
    for key, share in done.widest.items():
        if _is_set(settings, key) and (km_s := getattr(settings, key)) > share * band:
            findings.append(
                WIDTH_CAPPED(key=key, asked_km_s=km_s, most_km_s=share * band, parts=1 / share)
            )
    for line in settings.line_windows:
        if not inside(done.frequency, [line.window]).any():
            findings.append(WINDOW_EMPTY(window_ghz=list(line.window)))
    for ends in settings.given_baseline_ranges:
        if not inside(done.frequency, [ends]).any():
            why = f"it holds no channel, and {_covered(list(zip(low, high, strict=True)))}"
            findings.append(NO_EFFECT(setting=_typed("baseline_ranges", ends), why=why))
    if settings.given_baseline_ranges and known.is_map:
        findings.append(RANGES_NOT_IN_CUBE())
    system = settings.velocity_system
    if _is_set(settings, "velocity_system") and not system.startswith(done.velocity_frame):
        findings.append(FRAME_OUT_OF_REACH(frame=done.velocity_frame))
    return findings


def without_luminosity(settings: Settings, least_redshift: float) -> list[Finding]:
    """Where no line has been given an L'."""
    needed = f"`jy_per_k` and a named emission line at a redshift of {least_redshift} or more"
    return _needing(settings, "cosmology", needed)


def without_velocities(settings: Settings, band: int) -> list[Finding]:
    """Of a cube's band that has no rest frequency."""
    return _needing(settings, "cube_velocities", f"a `rest_frequency` for band {band}")


def _needing(settings: Settings, key: str, needed: str) -> list[Finding]:
    return [NO_EFFECT_WITHOUT(setting=key, needed=needed)] if _is_set(settings, key) else []


def outside_a_campaign(
    keys: Collection[str], naming: Collection[str], from_cube: bool
) -> list[Finding]:
    """Of the `keys` given to `fpsw.reduce`. Those of `naming` did choose the data."""
    of_campaigns = ("target", "exclude", "plots", "plot_formats", "keep_intermediates")
    reasons = dict.fromkeys(of_campaigns, "only a campaign uses it, not fpsw.reduce")
    reasons |= dict.fromkeys(("obsnum", "input", "session"), "the data are given directly")
    reasons |= _BESIDE_A_CUBE if from_cube else {}
    idle = (key for key in reasons if key in keys and key not in naming)
    findings = [NO_EFFECT(setting=key, why=reasons[key]) for key in idle]
    return findings + [REBIN_IS_OF_CAMPAIGNS()] * ("rebin" in keys)


def refuse_mhz(key: str, windows: Sequence[Window], axes: Sequence[Any]) -> None:
    """Below 5 GHz, only the band shows that a range was typed in MHz."""
    bands = [(np.min(axis), np.max(axis)) for axis in axes] if windows else []
    for window in windows:
        in_ghz, in_mhz = (
            any(window[0] * f <= top and window[1] * f >= bottom for bottom, top in bands)
            for f in (1, 1e-3)
        )
        if in_mhz and not in_ghz:
            raise FpswError(f"`{key}` has {list(window)}, which looks like MHz. Give it in GHz.")


def _findings(settings: Settings, reasons: Reasons, uses: Iterable[Use] = ()) -> list[Finding]:
    idle = (Use(key, key, why) for key, why in reasons.items() if _is_set(settings, key))
    return [use.finding for use in (*idle, *uses) if use.idle]


def _is_set(settings: Settings, key: str) -> bool:
    """To other than its default. False for a key that this stage may not read."""
    default = Settings.model_fields[key].default
    return bool(vars(settings).get(key, default) != default)


def _of_setup(settings: Settings, setup: Setup, boards: Collection[int]) -> Reasons:
    """Of two reasons for a key, the later is given."""
    has_axes = bool(boards) and all(settings.for_board(n).frequency_axis for n in boards)
    logs_stays = "max_offset" in setup.keys and setup.logs_pointing and not setup.is_map
    spared = not set(setup.pixels.values()) & set(settings.drop_pixels)
    rules = (
        (_OFFSET_KEYS, not setup.has_offsets, "the dumps have no offsets from the source"),
        (
            _OFFSET_KEYS,
            logs_stays and not settings.max_offset,
            "`max_offset: 0` ignores the log's pointing",
        ),
        (
            ["max_offset"],
            settings.max_offset and not setup.logs_pointing,
            "there is no log of the pointing",
        ),
        (["max_offset"], setup.is_map, "a map has no ON position to miss"),
        (["lo1", "lo2"], setup.logs_tuning and has_axes, "`frequency_axis` takes its place"),
        (["start"], not settings.scans, "it only tells apart the scans that `scans` names"),
        (["swap_beams"], not setup.feeds_nod, "it is for two feeds that nod, and these do not"),
        (["power_steps"], not setup.has_loads, "it is for scans with a vane or loads"),
        (["blank_pixels"], settings.boards, "`boards` says which are reduced"),
        (["blank_pixels"], setup.is_map, "in a map every pixel is reduced"),
        (["drop_pixels"], spared, "it names no pixel that would be reduced"),
        (["blank_pixels", "drop_pixels"], not setup.is_array, "the receiver has only one beam"),
        (sorted(foreign_keys(setup)), True, f"it is not for {setup.data}"),
    )
    return {key: why for keys, holds, why in rules if holds for key in keys}


def _of_line_width(settings: Settings, tuned: bool) -> Reasons:
    declares_lines = tuned or settings.source_redshift is not None
    return {} if declares_lines else {"line_width": "there is no `redshift` or `velocity`"}


def _overruled(settings: Settings, boards: Iterable[int], form: str) -> Reasons:
    """Keys that the calibration `form` or another key leaves idle on every board that sets them."""
    verdicts: dict[str, list[str | None]] = {}
    for board in map(settings.for_board, boards):
        for key, why in _of_board(board, form).items():
            if _is_set(board, key):
                verdicts.setdefault(key, []).append(why)
    return {key: str(whys[0]) for key, whys in verdicts.items() if all(whys)}


def _of_board(settings: Settings, form: str) -> dict[str, str | None]:
    two_loads = f"it is for two loads, and the calibration is `{form}`"
    no_mask = (
        "with `k: 0`, GoDec has no mask" if _is_set(settings, "k") and settings.k == 0 else None
    )
    no_filter = "`sparse_id: elementwise` has no median filter"
    return {
        **dict.fromkeys(("T_hot", "T_cold"), None if form in _TWO_LOADS else two_loads),
        "t_sys": f"the calibration is `{form}`" if form in ("hot", *_TWO_LOADS) else None,
        "w": no_mask or (no_filter if vars(settings).get("sparse_id") == "elementwise" else None),
        "emission_only": no_mask,
    }


def _of_boards(settings: Settings, boards: Sequence[int]) -> Iterator[Use]:
    why = f"the boards reduced are {', '.join(map(str, boards))}"
    for board in sorted(settings.per_board):
        yield Use("per_board", f"per_board: {board}", None if board in boards else why, board)


def _of_scans(settings: Settings, scans: Sequence[int]) -> Iterator[Use]:
    for ends in settings.scans if scans else ():
        why = None if _holds_any(ends, scans) else "it holds no position-switched scan"
        yield Use("scans", _typed("scans", ends), why, ends)


def _of_parts(key: str, settings: Settings, outline: Outline) -> Iterator[Use]:
    if key in RANGES:
        for part in getattr(settings, key):
            ends = part.window if key == "line_windows" else part
            yield Use(key, _typed(key, ends), _far_off(key, ends, outline), part)
    elif key == "scans":
        yield from _of_scans(settings, outline.scans)
    elif key == "ignore_files":
        for pattern in settings.ignore_files:
            why = "it matches no file" if pattern in outline.unmatched else None
            yield Use(key, f"{key}: {pattern}", why, pattern)


def _far_off(key: str, ends: Sequence[Any], outline: Outline) -> str | None:
    """Why a range misses the data, if even the headers show that."""
    low, high = min(ends), max(ends)
    if key in _IN_GHZ and outline.bands:
        near = (
            low * unit <= top * (1 + BAND_SLACK) and high * unit >= bottom * (1 - BAND_SLACK)
            for bottom, top in outline.bands
            for unit in (1, 1e-3)  # one in MHz must reach its stage, to be refused
        )
        return None if any(near) else _covered(outline.bands)
    if key == "flag_times" and isinstance(low, datetime) and outline.span:
        start, end = outline.span
        is_far = low.timestamp() > end + CLOCK_SLACK or high.timestamp() < start - CLOCK_SLACK
        return "the data were taken on another day" if is_far else None
    if key == "flag_channels" and low >= outline.file_channels > 0:
        return f"the raw channels run from 0 to {outline.file_channels - 1}"
    if key == "flag_scans" and outline.scans and not _holds_any(ends, outline.scans):
        return "the data have no such scan"
    return None


def _of_flags(settings: Settings, scan: Scan) -> Iterator[Use]:
    """Each range that misses every board for which it is set."""
    hits: dict[tuple[str, tuple[Any, Any]], dict[int, bool]] = {}
    for board, stream in scan.streams.items():
        chosen = settings.for_board(board)
        for key in (*CHANNEL_FLAGS, *DUMP_FLAGS):
            for ends in getattr(chosen, key):
                met = (
                    stream.dumps_in(key, ends)
                    if key in DUMP_FLAGS
                    else scan.channels_in(board, key, ends)
                )
                hits.setdefault((key, ends), {})[board] = bool(met.any())
    for (key, ends), boards in hits.items():
        if not any(boards.values()):
            yield Use(key, _typed(key, ends), _extent(scan, key, ends, list(boards)), ends)


def _extent(scan: Scan, key: str, ends: Sequence[Any], boards: list[int]) -> str:
    """What there is to flag, in the units of the flag."""
    if key == "flag_frequencies":
        bands = [(scan.frequency[board].min(), scan.frequency[board].max()) for board in boards]
        return f"it holds no channel's centre, and {_covered(bands)}"
    if key == "flag_channels":
        numbers = np.concatenate([scan.numbers(board) for board in boards])
        return f"it holds none of the channels, which run from {min(numbers)} to {max(numbers)}"
    stream = scan.streams[boards[0]]
    if key == "flag_scans":
        first, last = min(stream.scan), max(stream.scan)
        return f"it holds none of the scans, which run from {first} to {last}"
    first, last = np.fmin.reduce(stream.time), np.fmax.reduce(stream.time + stream.exposure)
    if not np.isfinite(last):
        return "the dumps have no times"
    if isinstance(ends[0], datetime):
        return f"it holds no dump, and they run from {iso_date(first)} to {iso_date(last)} UTC"
    return f"it holds no dump, and they run from 0 to {last - first:.0f} s"


def _holds_any(ends: Sequence[int], scans: Iterable[int]) -> bool:
    return any(min(ends) <= number <= max(ends) for number in scans)


def _covered(bands: Sequence[Window]) -> str:
    return f"the data cover {', '.join(map(ghz_range, merged(bands)[:4]))} GHz"


def _typed(key: str, ends: Sequence[Any]) -> str:
    low, high = (iso_date(e.timestamp()) if isinstance(e, datetime) else f"{e:.10g}" for e in ends)
    return f"{key}: {low}" if low == high else f"{key}: [{low}, {high}]"
