"""What `fpsw check` says."""

from fpsw.cli.checking import Checked
from fpsw.cli.screen import Section, fitted
from fpsw.grouping import Remark, by_kind, one_by_one
from fpsw.phrases import counted

_MORE = "more: --all lists them"


def worded(found: Checked, whole: bool) -> str:
    def rows(said: list[Remark]) -> list[str]:
        # Each needs its own edit, so they are grouped only where they would fill the screen.
        return one_by_one(said) if whole or len(said) <= 10 else by_kind(said)

    count = len(found.of_campaign) + len(found.problems)
    sections = [
        Section("Problems of the campaign:", found.of_campaign, _MORE),
        Section("Problems:", rows(found.problems), _MORE),
        Section("Problems of excluded observations:", rows(found.excluded), _MORE),
        Section("Warnings:", rows(found.warnings), _MORE),
        Section("Notes:", [note.message for note in found.notes], _MORE),
    ]
    verdict = counted(count, "problem") if count else "no problem that the headers show"
    return fitted(
        f"Checked {counted(found.observations, 'observation')}: {verdict}.", sections, [], whole
    )
