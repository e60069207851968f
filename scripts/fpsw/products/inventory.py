"""Tell a whole store from one that has lost data, without reading them.

zarr reads an absent chunk as the fill value, and leaves out chunks that hold nothing else. So a
store lists the chunks that were written, with their sizes. The list is in `.zmetadata`, without
which no store opens, and not among the attributes, which a user's own copy would inherit.
"""

import json
import os
from pathlib import Path
from typing import Any

from fpsw.errors import FpswError

_METADATA = ".zmetadata"
_CHUNKS = "fpsw_chunk_bytes"
_LISTED_FROM = 3  # every store of this format or a later one has the list


def list_chunks(store: Path) -> None:
    """Of a store that has just been written."""
    content = json.loads((store / _METADATA).read_bytes())
    chunks = sorted(store.glob("*/[0-9]*"))
    content[_CHUNKS] = {f"{file.parent.name}/{file.name}": file.stat().st_size for file in chunks}
    (store / _METADATA).write_text(json.dumps(content), "utf-8")


def attributes_if_whole(store: Path) -> dict[str, Any]:
    """Raises an FpswError if anything is absent or cut short."""
    try:
        content = json.loads((store / _METADATA).read_bytes())
        # A store without the list can only be asked for its variables.
        expected = content[_CHUNKS] if _CHUNKS in content else dict.fromkeys(content["metadata"])
        for name, size in expected.items():
            if size not in (found := os.stat(f"{store}/{name}").st_size, None):
                raise ValueError(f"{name} has {found} bytes, and had {size}")
        return dict(content["metadata"][".zattrs"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise not_whole(store, error) from None


def is_rewritten(store: Path) -> bool:
    """By another program, which keeps fpsw's attributes whatever it has done to the arrays."""
    content = json.loads((store / _METADATA).read_bytes())
    version = content["metadata"][".zattrs"].get("format_version", 0)
    return _CHUNKS not in content and version >= _LISTED_FROM


def not_whole(store: Path, error: Exception) -> FpswError:
    absent = isinstance(error, FileNotFoundError) and error.filename
    why = f"it lacks {os.path.relpath(absent, store)}" if absent else error
    return FpswError(
        f"{store}: is not a whole fpsw store ({why}). Check the path, and copy the store anew if "
        "it is a copy. Otherwise delete it, and run the campaign again."
    )
