"""How a failure travels down an observation's rules.

A stage that meets bad input still ends well for Snakemake, leaving a placeholder with the reason
at each output. Later stages pass it on. Stacks and the campaign page are thus still made, and a
cluster retries only real crashes. At the end of the run the placeholders go, so that the next
run tries again.
"""

from pathlib import Path

from fpsw.products.atomic import drafted, remove, write_text

_MARK = "FAILED"


def leave_placeholder(path: Path, reason: str) -> None:
    if path.suffix not in ("", ".zarr"):
        write_text(path, "")
        return
    with drafted(path) as draft:
        draft.mkdir()
        (draft / _MARK).write_text(reason, "utf-8", "backslashreplace")


def reason_at(path: Path) -> str | None:
    mark = path / _MARK
    return mark.read_text("utf-8") if mark.is_file() else None


def clear_placeholders(folder: Path) -> str | None:
    """Remove a result folder's placeholders, and return the reason that they held."""
    reason = None
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if own := reason_at(path):
            reason = own
            # An empty plots/ stays, for `snakemake --report`.
            remove(path if path.suffix else path / _MARK)
        elif path.is_file() and path.stat().st_size == 0:
            remove(path)
    return reason
