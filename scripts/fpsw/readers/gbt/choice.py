"""Pick the scans and the calibration that an observation's YAML names."""

from fpsw.errors import FpswError
from fpsw.readers.gbt.series import Calibration, Pair, Series, Sweep, scan_words
from fpsw.readers.gbt.session import Session
from fpsw.settings.model import Settings
from fpsw.times import iso_date

MAX_LISTED = 5


def choose(session: Session, settings: Settings) -> Series:
    pairs = named_pairs(session, settings)
    if not settings.scans:
        found = session.series(pairs)
        if len(found) > 1 and len({series.head.channels for series in found}) < len(found):
            listed = "; ".join(
                f"{s.head.source}, {scan_words(s.numbers)}" for s in found[:MAX_LISTED]
            )
            raise FpswError(
                f"{session.name}: holds {len(found)} observations ({listed}). Choose one with "
                "`scans`, or let `fpsw init` write a YAML for each."
            )
    sizes = sorted({pair.head.channels for pair in pairs})
    if len(sizes) > 1:
        raise FpswError(
            f"{session.name}: has spectra of {' and '.join(map(str, sizes))} channels in these "
            "scans. Choose with `channels`."
        )
    for pair in pairs[1:]:
        if difference := pairs[0].difference(pair):
            raise FpswError(
                f"{session.name}: scans {pairs[0].head.number} and {pair.head.number} differ in "
                f"{difference}. Give each a YAML of its own; those of one target are stacked."
            )
    if settings.calnum:
        return Series(pairs, _named_calibration(session, pairs[0], settings.calnum))
    return Series(pairs, session.calibration_for(pairs[0]))


def named_pairs(session: Session, settings: Settings) -> list[Pair]:
    """Either scan of a pair names it."""
    sweeps = _named_sweeps(session, settings)
    named = {id(sweep) for sweep in sweeps}
    pairs = [pair for pair in session.pairs if named & set(map(id, pair.sweeps))]
    paired = {sweep.number for pair in pairs for sweep in pair.sweeps}
    singles = [low for low, high in settings.scans if low == high and low not in paired]
    if pairs and not singles:
        return pairs
    reasons = {id(sweep): reason for sweep, reason in session.skipped}
    for sweep in sorted(sweeps, key=lambda sweep: id(sweep) not in reasons):
        if not singles or sweep.number == singles[0]:
            raise FpswError(
                f"{session.name} scan {sweep.number} ({sweep.head.path}) is "
                f"{reasons.get(id(sweep), 'a calibration, not a science scan')}. "
                "Name OnOff, OffOn, Nod or SubBeamNod scans under `scans`."
            )
    size = f" of {settings.channels} channels" if settings.channels else ""
    which = f"scan {singles[0]}" if singles else "such scans"
    numbers = sorted({sweep.number for sweep in session.sweeps})
    raise FpswError(
        f"{session.name}: has no {which}{size}, but {scan_words(numbers)[:200]}. "
        "Correct `scans`, or restore the files."
    )


def _named_sweeps(session: Session, settings: Settings) -> list[Sweep]:
    """Of scans that share a number, the first from `start` on, or else the last before it."""
    by_number: dict[tuple[int, int], list[Sweep]] = {}
    for sweep in session.sweeps:
        in_range = any(min(ends) <= sweep.number <= max(ends) for ends in settings.scans)
        if (in_range or not settings.scans) and settings.channels in (None, sweep.head.channels):
            by_number.setdefault((sweep.number, sweep.head.channels), []).append(sweep)
    if not settings.scans:
        return [sweep for own in by_number.values() for sweep in own]
    chosen = []
    for own in by_number.values():
        if len(own) > 1 and settings.start is None:
            times = " and ".join(iso_date(sweep.head.start) or "" for sweep in own[:MAX_LISTED])
            raise FpswError(
                f"{session.name}: has a scan {own[0].number} at {times}. Say which with `start`."
            )
        start = settings.start.timestamp() if settings.start else 0.0
        chosen.append(next((sweep for sweep in own if sweep.head.end >= start), own[-1]))
    return chosen


def _named_calibration(session: Session, pair: Pair, calnum: int) -> Calibration:
    named = [c for c in session.calibrations if calnum in (sweep.number for sweep in c.sweeps)]
    if not named:
        raise FpswError(
            f"{session.name}: calnum {calnum} has no hot load: it is not a VANE or CALSEQ scan of "
            "this session. Correct `calnum`, or remove it."
        )
    suitable = [calibration for calibration in named if calibration.suits(pair)]
    if not suitable:
        raise FpswError(
            f"{session.name}: the hot load of calnum {calnum} is mistuned: its bands are not "
            f"those of scan {pair.head.number}. Set `calnum` to another calibration, or remove it."
        )
    return min(suitable, key=lambda own: abs(own.sweeps[0].head.start - pair.start))
