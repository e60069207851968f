"""The plotting library that the pages load, copied once a campaign from the plotly package."""

from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from fpsw.products.atomic import write_text

LIBRARY = "plotly.min.js"  # in results/, and not hidden, so that `cp -r results/*` takes it


def copy_library(results: Path) -> None:
    """Unless it is there, whole and of this version. That is known without importing plotly."""
    library = results / LIBRARY
    stamp = library.with_name(".plotly.version")

    def state() -> str:
        return f"plotly {version('plotly')}, {library.stat().st_size} bytes\n"

    with suppress(OSError):
        if stamp.read_text("utf-8", "replace") == state():
            return
    from plotly.offline import get_plotlyjs

    write_text(library, get_plotlyjs())
    write_text(stamp, state())
