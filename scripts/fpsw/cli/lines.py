"""The lines of a campaign, as rows of text."""

from collections.abc import Mapping

from fpsw.facts.combined import JointRedshift
from fpsw.facts.lines import Line
from fpsw.phrases import listed
from fpsw.products.numbers import best_flux, caveats, line_name, motion, motion_frame, velocity_zero
from fpsw.results.summary import Status, Summary
from fpsw.workflow.tasks import TARGET_PREFIX

MAX_PADDED = 28  # a longer cell does not widen its column


def line_rows(summaries: Mapping[str, Summary]) -> list[str]:
    """Of current results: sound lines first, of those the targets', and then the strongest."""
    current = {name: summary for name, summary in summaries.items() if summary.status == Status.OK}
    members = (summary.members for summary in current.values())
    repeated = {names[0] for names in members if len(names) == 1}  # its target has the same lines
    found = [
        (subject, line)
        for subject, summary in current.items()
        if subject not in repeated
        for line in summary.lines
    ]
    found.sort(key=lambda row: (not row[0].startswith(TARGET_PREFIX), -abs(row[1].snr)))
    found.sort(key=lambda row: bool(row[1].doubts))
    rows = [
        [
            _owner(subject, current[subject]),
            line_name(line),
            best_flux(line),
            f"S/N {line.snr:.1f}" if line.detected else "undetected",
            _motion(line),
            ", ".join(caveats(line)),
        ]
        for subject, line in found
    ]
    widths = [min(MAX_PADDED, max(map(len, column))) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def redshift_rows(summaries: Mapping[str, Summary]) -> list[str]:
    """Of the targets whose lines agree on one."""
    rows = []
    for subject, summary in summaries.items():
        if (
            joint := summary.stack and summary.stack.joint_redshift
        ) and summary.status == Status.OK:
            rows.append(f"{_owner(subject, summary)}: {_joint(joint)}")
    return rows


def _joint(joint: JointRedshift) -> str:
    if joint.secure:
        return f"{motion(joint)} ({motion_frame(joint)}), from {listed(joint.names)}"
    readings = [f"{one.redshift:.4f}" for one in (joint, *joint.alternatives)]
    return f"not secure; z could be {listed(readings)}"


def _owner(subject: str, summary: Summary) -> str:
    return f"target {summary.name}" if subject.startswith(TARGET_PREFIX) else subject


def _motion(line: Line) -> str:
    if line.rest_of_band and line.detected:
        return f"{motion(line)} ({motion_frame(line)}) {velocity_zero(line)}"
    if line.redshift is None:
        candidates = line.candidates or []
        if len(candidates) != 1:  # the first of many is a mere guess
            return f"{len(candidates)} candidate names" * bool(candidates)
        return f"perhaps {candidates[0].name}, {motion(candidates[0])}"
    text = motion(line)
    return f"{text} ({motion_frame(line)})" if text.startswith("v") else text
