"""Settings come in layers: `defaults`, then the target's, then the observation's own."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

_CATALOGUE_ZEROS = re.compile(r"^(ngc|ic|ugc|pgc|arp|mrk|m)0+(?=\d)")
_EITHER = {"redshift", "velocity"}


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """A later layer's keys replace an earlier one's, and its `redshift` or `velocity` both.

    `per_board` and `extra_lines` are merged key by key.
    """
    result: dict[str, Any] = {}
    for layer in layers:
        shared, added = result.get("per_board"), layer.get("per_board")
        lines = result.get("extra_lines"), layer.get("extra_lines")
        if _EITHER & layer.keys():
            result = {key: value for key, value in result.items() if key not in _EITHER}
        result |= layer
        if isinstance(lines[0], dict) and isinstance(lines[1], dict):
            result["extra_lines"] = lines[0] | lines[1]
        if shared and isinstance(added, dict) and all(isinstance(v, dict) for v in added.values()):
            boards = {str(board): values for board, values in shared.items()}
            result["per_board"] = boards | {b: boards.get(b, {}) | v for b, v in added.items()}
    return result


def target_key(name: str) -> str:
    """The same for every spelling of a name: NGC 253, NGC253, ngc_0253 and NGC-253.

    What parts two numbers is kept, as G1 1 is not G11, and so is a sign between them.
    """
    text = unicodedata.normalize("NFKC", name).casefold().replace("−", "-").replace("–", "-")
    text = re.sub(r"[\s_]+", " ", text).strip()
    text = re.sub(r"(?<!\d) | (?!\d)", "", text)
    text = re.sub(r"(?<=[^\W\d])-|(?<=\d)-(?=[^\W\d])", "", text)
    return _CATALOGUE_ZEROS.sub(r"\1", text)
