"""Only the names on this page are public, with `fpsw.__version__` and `fpsw.SNAKEFILE`.
The last is the path of the workflow, for [rules of your own](../how-to/extend.md#snakemake-rules).
[A tutorial](../tutorials/notebook.md) shows the functions at work.

A function that takes a result also takes its path, or a selection of its boards. Other edits would
part a result from its errors and lines, so cut or scale it last.

```python
import fpsw

spectrum = fpsw.open_result("demo/campaign/results/CO43")
spectrum.sel(board=1).set_coords("frequency")["unbiased"].plot(x="frequency")
print(spectrum.attrs["warnings"], spectrum.attrs["boards"]["1"]["lines"])
```
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fpsw.errors import FpswError, OutOfDateWarning
from fpsw.version import __version__

if TYPE_CHECKING:
    from fpsw.api import (
        aperture,
        combine,
        covariance,
        lines,
        make_cube,
        open_result,
        plot,
        rebin,
        reduce,
        save,
    )

# For `module` in a workflow of your own. It lies inside a wheel, or at the root of a checkout.
_PACKAGE = Path(__file__).resolve().parent
_WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(_WORKFLOW / "Snakefile")

__all__ = [
    "SNAKEFILE",
    "FpswError",
    "OutOfDateWarning",
    "__version__",
    "aperture",
    "combine",
    "covariance",
    "lines",
    "make_cube",
    "open_result",
    "plot",
    "rebin",
    "reduce",
    "save",
]


def __dir__() -> list[str]:
    return __all__  # for a notebook's completion


def __getattr__(name: str) -> Any:
    # Imported on first use: every Snakemake process imports this package, and few need xarray.
    if name in __all__:
        from fpsw import api

        return getattr(api, name)
    raise AttributeError(f"module 'fpsw' has no attribute {name!r}")
