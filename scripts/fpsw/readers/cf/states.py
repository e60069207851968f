"""Which dumps are ON, and which OFF."""

import re
from typing import Any

import numpy as np

from fpsw.arrays import Bools, Ints, State
from fpsw.readers.cf.field import Field, as_text, folded

_LABELS = dict.fromkeys(("on", "1", "true", "1.0"), State.ON)
_LABELS |= dict.fromkeys(("off", "ref", "0", "false", "0.0"), State.OFF)
_MEANINGS = dict.fromkeys(("on", "onsource", "onposition", "source", "src"), State.ON)
_MEANINGS |= dict.fromkeys(("ontarget", "target", "sig", "signal"), State.ON)
_MEANINGS |= dict.fromkeys(("off", "offsource", "offposition", "offtarget"), State.OFF)
_MEANINGS |= dict.fromkeys(("ref", "reference"), State.OFF)
_DECLARE = 'Say what its codes mean, as with flag_values = [0, 1] and flag_meanings = "off on".'


def states(state: Field, warnings: list[str]) -> Ints:
    values = state.variable.values
    meanings = _meanings(state)
    if meanings:
        codes = np.full(len(values), State.NONE, np.int8)
        claims = np.sum(list(meanings.values()), axis=0)
        for meaning, dumps in meanings.items():
            codes[dumps & (claims == 1)] = _MEANINGS.get(folded(meaning), State.NONE)
        found = [meaning for meaning, dumps in meanings.items() if dumps.any()]
    else:
        labels = [as_text(value) for value in values.tolist()]
        codes = np.array([_LABELS.get(label.lower(), State.NONE) for label in labels], np.int8)
        found = sorted(set(labels))
    for wanted in (State.OFF, State.ON):
        if not (codes == wanted).any():
            raise state.fault(
                f"has no {wanted.name} state (it has {', '.join(found[:8]) or 'none'}), and "
                "position switching needs both ON and OFF. Label the dumps so, or use another "
                "method."
            )
    if not meanings and values.dtype.kind in "iuf":
        others, counts = np.unique(values[(codes < 0) & np.isfinite(values)], return_counts=True)
        if counts.max(initial=0) > min((codes == own).sum() for own in (State.ON, State.OFF)):
            warnings.append(
                f"`state` is {others[counts.argmax()]:g} in {counts.max()} dumps, which are left "
                f"out: 1 was taken for ON and 0 for OFF. {_DECLARE}"
            )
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
        raise state.fault(f"has flag values that are not whole numbers. {_DECLARE}") from None
    as_usual = [_MEANINGS.get(folded(word)) for word in words[:2]] == [State.OFF, State.ON]
    if not words or (as_usual and not codes and not masks):
        return {}
    if {len(own) for own in (codes, masks) if own} != {len(words)}:
        raise state.fault(f"lacks one flag value for each of its `flag_meanings`. {_DECLARE}")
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
