"""Which dumps are ON, and which OFF."""

import re
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Ints, State
from fpsw.findings.neutral import DECLARE_STATES, STATE_UNDECLARED
from fpsw.findings.record import Finding
from fpsw.readers.neutral.cf.field import Field, as_text, folded

_LABELS = dict.fromkeys(("on", "1", "true", "1.0"), State.ON)
_LABELS |= dict.fromkeys(("off", "ref", "0", "false", "0.0"), State.OFF)
_MEANINGS = dict.fromkeys(("on", "onsource", "onposition", "source", "src"), State.ON)
_MEANINGS |= dict.fromkeys(("ontarget", "target", "sig", "signal"), State.ON)
_MEANINGS |= dict.fromkeys(("off", "offsource", "offposition", "offtarget"), State.OFF)
_MEANINGS |= dict.fromkeys(("ref", "reference"), State.OFF)
_NO_SKY = re.compile("hot|cold|load|cal|vane|amb|dip|bad|flag|invalid|^r$", re.IGNORECASE)


def scan_states(state: Field) -> Ints:
    """Beside offsets. A dump that is neither ON nor OFF was on its way, unless its label says that
    it is no sky. If none is ON, those others are."""
    codes, named = _codes(state)
    for name, dumps in named.items():
        codes[dumps & bool(_NO_SKY.search(name))] = State.HOT
    if not (codes == State.ON).any():
        codes[codes == State.NONE] = State.ON
    return codes


def _codes(state: Field) -> tuple[Ints, dict[str, Bools]]:
    """With the dumps of each meaning, or else of each label."""
    named, known = _meanings(state), _MEANINGS
    if not named:
        labels = np.array([as_text(value) for value in state.variable.values.tolist()])
        named, known = {str(own): labels == own for own in np.unique(labels)}, _LABELS
    codes = np.full(state.variable.size, State.NONE, np.int8)
    claims = np.sum(list(named.values()), axis=0)
    for name, dumps in named.items():
        word = folded(name) if known is _MEANINGS else name.lower()
        codes[dumps & (claims == 1)] = known.get(word, State.NONE)
    return codes, named


def states(state: Field, findings: list[Finding]) -> Ints:
    values, (codes, named) = state.variable.values, _codes(state)
    found = [name for name, dumps in named.items() if dumps.any()]
    for wanted in (State.OFF, State.ON):
        if not (codes == wanted).any():
            raise state.fault(
                f"has no {wanted.name} state (it has {', '.join(found[:8]) or 'none'}), and "
                "position switching needs both ON and OFF. Label the dumps so, or give their "
                "offsets as `dx` and `dy`."
            )
    if not _meanings(state) and values.dtype.kind in "iuf":
        others, counts = np.unique(values[(codes < 0) & np.isfinite(values)], return_counts=True)
        if counts.max(initial=0) > min((codes == own).sum() for own in (State.ON, State.OFF)):
            findings.append(STATE_UNDECLARED(value=others[counts.argmax()], dumps=counts.max()))
    return codes


def _meanings(state: Field) -> dict[str, Bools]:
    """The dumps that have each declared meaning: by CF's flags, or by a netCDF enumeration."""
    attrs = {folded(key): value for key, value in state.variable.attrs.items()}
    stored = np.dtype(state.variable.encoding.get("dtype", state.variable.dtype))
    if named := (stored.metadata or {}).get("enum"):
        attrs = {"flagmeanings": list(named), "flagvalues": list(named.values())} | attrs
    words = _items(attrs.get("flagmeanings", ""))
    if words and state.variable.dtype.kind in "OSU":
        return _of_labels(state, words, _items(attrs.get("flagvalues", "")))
    try:
        codes, masks = (
            [int(float(_LABELS.get(item.lower(), item.rstrip("bsBS")))) for item in _items(listed)]
            for listed in (attrs.get("flagvalues", ""), attrs.get("flagmasks", ""))
        )
    except (ValueError, OverflowError):
        raise state.fault(f"has flag values that are not whole numbers. {DECLARE_STATES}") from None
    as_usual = [_MEANINGS.get(folded(word)) for word in words[:2]] == [State.OFF, State.ON]
    if not words or (as_usual and not codes and not masks):
        return {}
    if {len(own) for own in (codes, masks) if own} != {len(words)}:
        raise state.fault(f"lacks one flag value for each of its `flag_meanings`. {DECLARE_STATES}")
    values = state.numbers()
    known, whole = np.isfinite(values), np.nan_to_num(values).astype(np.int64)
    meanings: dict[str, Bools] = {}
    for i, word in enumerate(words):
        bits = whole & masks[i] if masks else whole
        has = known & (bits == codes[i] if codes else bits != 0)
        meanings[word] = meanings.get(word, False) | has
    return meanings


def _of_labels(state: Field, words: list[str], codes: list[str]) -> dict[str, Bools]:
    """Text may hold the codes, or have been turned into their meanings already."""
    labels = np.array([as_text(value) for value in state.variable.values.tolist()])
    if len(codes) != len(words) or not np.isin(labels, codes).any():
        return {}
    return {word: np.isin(labels, np.array(codes)[np.array(words) == word]) for word in words}


def _items(listed: Any) -> list[str]:
    return re.findall(r"[^\s,;\[\]]+", " ".join(map(as_text, np.ravel(listed).tolist())))
