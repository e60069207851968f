"""Warnings about a campaign's settings as a whole."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fpsw.phrases import listed
from fpsw.stages.reports.idle import no_effect
from fpsw.workflow import paths
from fpsw.workflow.sifting import Use, unused

# The lines as `fpsw init` wrote them. It once wrote the first kind where there was no reading.
_WRITTEN = {
    "assumed": re.compile(rb"(?m)^T_atm: *273(\.0*)? +# K, assumed"),
    "read": re.compile(rb"(?m)^T_atm:.*# K, from the \w+'s weather reading"),
}
_CAUSES = {
    "assumed": "the 273 K that an earlier `fpsw init` wrote for want of a weather reading",
    "read": "the weather reading that `fpsw init` wrote",
}


def setting_notes(uses: Mapping[str, Sequence[Use]], files: Mapping[str, Path]) -> list[str]:
    """Both are by observation."""
    hidden = _hidden_t_atm(uses, files)
    notes = [
        f"{layer}: `T_atm` is overridden in {listed(names)}, by {_CAUSES[kind]}. For it to apply, "
        f"delete the line `T_atm` from their YAML in {paths.OBSERVATIONS}/."
        for (layer, kind), names in hidden.items()
    ]
    told = [(layer, "T_atm") for layer, _ in hidden]
    every = (use for own in uses.values() for use in own)
    return [*notes, *unused(every, told), *_unmatched(uses, files)]


def _hidden_t_atm(
    uses: Mapping[str, Sequence[Use]], files: Mapping[str, Path]
) -> dict[tuple[str, str], list[str]]:
    """The observations in which a line that the user never typed hides a shared `T_atm`."""
    hidden = defaultdict(list)
    for name, own in uses.items():
        shared = [use for use in own if use.key == "T_atm" and use.layer]
        if shared and all(use.idle for use in shared):
            with suppress(OSError):
                text = files[name].read_bytes()
                for kind in (kind for kind, line in _WRITTEN.items() if line.search(text)):
                    hidden[str(shared[-1].layer), kind].append(name)
    return hidden


def _unmatched(uses: Mapping[str, Sequence[Use]], files: Mapping[str, Path]) -> Iterator[str]:
    """No stage can tell, as none sees the archive."""
    for name, own in uses.items():
        for use in own:
            if use.key == "ignore_files" and use.part and use.idle and not use.layer:
                yield f"{files[name]}: {no_effect(use.what, use.idle)}"
