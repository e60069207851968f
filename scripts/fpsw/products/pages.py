"""The static pages: one for the campaign, and one for each observation and target."""

import math
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader

from fpsw.method.windows import ghz_range
from fpsw.products.atomic import write_text
from fpsw.products.summary import Summary, iso_date, line_snr, read_json, table_row, write_csv
from fpsw.version import __version__


def write_observation_page(summary: Summary, path: Path) -> None:
    _render("observation.html", path, s=summary, row=table_row(summary), plots=_plots_beside(path))


def write_target_page(summary: Summary, path: Path) -> None:
    _render("target.html", path, s=summary, plots=_plots_beside(path))


def write_campaign(
    observations: Sequence[Path], targets: Sequence[Path], page: Path, table: Path
) -> None:
    """From the summary.json of each."""
    rows = [table_row(read_json(path)) for path in observations]
    write_csv(rows, table)
    stacks = {path.parent.name: read_json(path) for path in targets}
    _render("campaign.html", page, rows=rows, targets=stacks)


def _plots_beside(page: Path) -> list[str]:
    return sorted(plot.name for plot in (page.parent / "plots").glob("*.p??"))


def _render(template: str, path: Path, **context: Any) -> None:
    write_text(path, _environment().get_template(template).render(version=__version__, **context))


def _number(value: Any, form: str = ".3g", scale: float = 1.0) -> str:
    return format(value * scale, form) if isinstance(value, int | float) else ""


def _measured(value: Any, error: Any, scale: float = 1.0) -> str:
    """To two digits of the error."""
    if not isinstance(value, int | float):
        return ""
    if not error:
        return _number(value, ".4g", scale)
    digits = max(0, 1 - math.floor(math.log10(error * scale)))
    return f"{value * scale:.{digits}f} ± {error * scale:.{digits}f}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fpsw.products"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "number": _number,
        "measured": _measured,
        "ghz_range": ghz_range,
        "link": lambda name: quote(os.fsencode(name), safe=""),
        "date": lambda time: (iso_date(time) or "").replace("T", " "),
        "line_snr": line_snr,
    }
    return environment
