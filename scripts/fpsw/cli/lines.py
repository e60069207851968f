"""The lines of a campaign, as rows of text."""

from collections.abc import Mapping
from typing import Any

from fpsw.phrases import listed
from fpsw.products.numbers import line_name, measured, motion, motion_frame
from fpsw.products.summary import Status, Summary
from fpsw.workflow.tasks import TARGET_PREFIX

MAX_PADDED = 28  # a longer cell does not widen its column
_Line = Mapping[str, Any]


def line_rows(summaries: Mapping[str, Summary]) -> list[str]:
    """Of current results: sound lines first, of those the targets', and then the strongest."""
    current = {name: own for name, own in summaries.items() if own.get("status") == Status.OK}
    members = (own.get("members", []) for own in current.values())
    repeated = {own[0] for own in members if len(own) == 1}  # its target has the same lines
    found = [
        (subject, line)
        for subject, summary in current.items()
        if subject not in repeated
        for line in (summary.get("average") or summary).get("lines", [])
    ]
    found.sort(key=lambda own: (not own[0].startswith(TARGET_PREFIX), -abs(own[1]["snr"] or 0)))
    found.sort(key=lambda own: bool(own[1].get("doubts")))
    rows = [
        [
            _owner(subject, current[subject]),
            line_name(line),
            *_flux(line),
            _motion(line),
            _caveats(line),
        ]
        for subject, line in found
    ]
    widths = [min(MAX_PADDED, max(map(len, column))) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def redshift_rows(summaries: Mapping[str, Summary]) -> list[str]:
    """Of the targets whose lines agree on one."""
    rows = []
    for subject, summary in summaries.items():
        if (joint := summary.get("joint_redshift")) and summary.get("status") == Status.OK:
            rows.append(f"{_owner(subject, summary)}: {_joint(joint)}")
    return rows


def _joint(joint: Mapping[str, Any]) -> str:
    if joint["secure"]:
        return f"{motion(joint)} ({motion_frame(joint)}), from {listed(joint['names'])}"
    readings = [f"{own['redshift']:.4f}" for own in (joint, *joint["alternatives"])]
    return f"not secure; z could be {listed(readings)}"


def _owner(subject: str, summary: Summary) -> str:
    return f"target {summary['name']}" if subject.startswith(TARGET_PREFIX) else subject


def _flux(line: _Line) -> tuple[str, str]:
    unit, key = ("K", "k_km_s") if line.get("flux_jy_km_s") is None else ("Jy", "jy_km_s")
    if (limit := line.get(f"upper_limit_{key}")) is not None:
        return f"< {limit:.3g} {unit} km/s", "undetected"
    flux = _measured(line[f"flux_{key}"], line[f"flux_err_{key}"])
    return f"{flux} {unit} km/s", f"S/N {line['snr'] or 0:.1f}"


def _motion(line: _Line) -> str:
    if line.get("redshift") is None:
        candidates = line.get("candidates") or []
        if len(candidates) != 1:  # the first of many is a mere guess
            return f"{len(candidates)} candidate names" * bool(candidates)
        return f"perhaps {candidates[0]['name']}, {motion(candidates[0])}"
    text = motion(line)
    return f"{text} ({motion_frame(line)})" if text.startswith("v") else text


def _caveats(line: _Line) -> str:
    """What makes the flux not quite the line's."""
    said = [f"DOUBTFUL ({', '.join(line['doubts'])})"] if line.get("doubts") else []
    said += ["truncated"] * bool(line.get("truncated"))
    said += [f"blended with {listed(line['blended_with'])}"] if line.get("blended_with") else []
    return ", ".join(said)


def _measured(value: float | None, error: float | None) -> str:
    if value is None or not error:
        return "?" if value is None else f"{value:.5g}"
    return measured(value, error)
