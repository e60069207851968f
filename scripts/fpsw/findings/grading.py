"""The grade of a result, as docs/how-to/judge.md states it."""

from collections.abc import Iterable, Sequence
from enum import StrEnum

from fpsw.findings.record import Finding, Severity

DOUBTFUL_LINE = "doubtful_line"  # as a reason, beside the codes of findings
# Of a target's observations. A long season has some findings by chance, and checks its own stack.
FEW = 0.1

# Other serious findings say that a number may be wrong. These have measured that it is.
SHOWN_WRONG = {
    "noise_low",
    "noise_far_too_high",
    "hot_load_too_bright",
    "only_blank_boards",
    "off_on_source",
    "reference_on_source",
    "scales_mixed",
    "fluxes_disagree",
    "all_fluxes_disagree",
    "outlier_in_stack",
}
# Cautions that a sound observation has by its setup alone, and that leave the rest as it is.
ROUTINE = {"board_missing", "filters_dead", "filters_opaque", "only_beam_a", "beam_from_dish"}


class Grade(StrEnum):
    """The worst comes first."""

    BAD = "bad"  # do not publish it as it is
    CHECK = "check"  # look at it first
    GOOD = "good"

    @property
    def rank(self) -> int:
        return list(Grade).index(self)


def graded(
    findings: Iterable[Finding], doubts: Sequence[str], excluded: bool = False, members: int = 0
) -> tuple[Grade, list[str]]:
    """Of a current result: its grade, and the codes of what lowers it, the worst first.

    `members` is the number of a target's observations.
    """
    marks = [(_grade_for(finding, members), finding.code) for finding in findings]
    marks += [(Grade.CHECK, DOUBTFUL_LINE)] * bool(doubts) + [(Grade.CHECK, "excluded")] * excluded
    marks = sorted((mark for mark in marks if mark[0] != Grade.GOOD), key=lambda m: m[0].rank)
    return marks[0][0] if marks else Grade.GOOD, list(dict.fromkeys(code for _, code in marks))


def _grade_for(finding: Finding, members: int) -> Grade:
    if finding.severity == Severity.NOTE or finding.code in ROUTINE:
        return Grade.GOOD
    whose = len(finding.place.observations + finding.place.like_observations)
    share = whose / members if whose and members else 1.0
    if finding.code in SHOWN_WRONG:
        return Grade.BAD if share >= 1 else Grade.CHECK
    return Grade.CHECK if share > FEW else Grade.GOOD
