"""Findings about a campaign's settings as a whole."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fpsw.effects import FROM_CUBE, Use, of_none
from fpsw.findings import settings as notes
from fpsw.findings.record import Finding
from fpsw.settings.layers import target_key

_WRITTEN_BY_INIT = re.compile(rb"(?m)^T_atm:.*# K, from the \w+'s weather reading")


def setting_notes(uses: Mapping[str, Sequence[Use]], files: Mapping[str, Path]) -> list[Finding]:
    """Both are by observation."""
    hidden = _hidden_t_atm(uses, files)
    found = [notes.T_ATM_OVERRIDDEN(place=layer, observations=hidden[layer]) for layer in hidden]
    every = (use for own in uses.values() for use in own)
    shared = (
        use for use in every if use.layer and not (use.key == "T_atm" and use.layer in hidden)
    )
    found += [use.finding_in(str(use.layer)) for use in of_none(shared)]
    for name, own in uses.items():
        found += [use.finding_in(str(files[name])) for use in own if is_unseen(use)]
    return found


def is_unseen(use: Use) -> bool:
    """An observation's own idle key that no stage can tell of: a pattern that ignores no file, or
    a key of the stages that a map with references skips."""
    ignores_nothing = use.key == "ignore_files" and use.part and use.idle
    return bool((ignores_nothing or use.idle == FROM_CUBE) and not use.layer)


def target_notes(
    listed: Iterable[str], observed: Iterable[str], unplaced: str | None
) -> Iterator[Finding]:
    """Of the targets in config.yaml. `unplaced` is an observation whose own cannot be told."""
    known = {target_key(name): name for name in observed}
    for name in (name for name in listed if target_key(name) not in known):
        if close := difflib.get_close_matches(target_key(name), known, 1):
            yield notes.TARGET_MISSPELT(target=name, likeliest=known[close[0]])
        elif unplaced:
            yield notes.TARGET_UNPLACED(target=name, observation=unplaced)
        else:
            yield notes.TARGET_UNOBSERVED(target=name)


def _hidden_t_atm(
    uses: Mapping[str, Sequence[Use]], files: Mapping[str, Path]
) -> dict[str, list[str]]:
    """By layer, the observations in which a line that the user never typed hides its `T_atm`."""
    hidden = defaultdict(list)
    for name, own in uses.items():
        shared = [use for use in own if use.key == "T_atm" and use.layer]
        with suppress(OSError):
            is_idle = shared and all(use.idle for use in shared)
            if is_idle and _WRITTEN_BY_INIT.search(files[name].read_bytes()):
                hidden[str(shared[-1].layer)].append(name)
    return hidden
