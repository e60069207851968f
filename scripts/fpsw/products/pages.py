"""The static pages: one for the campaign, and one for each observation and target."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader

from fpsw.method.windows import ghz_range
from fpsw.products.atomic import write_text
from fpsw.products.campaign_table import line_snr, table_row, write_csv
from fpsw.products.summary import Summary
from fpsw.times import iso_date
from fpsw.version import __version__

_BANNER = re.compile(
    r"(<body>\n)(<p class=\"note error\" id=\"out-of-date\">.*?</p>\n)?", re.DOTALL
)


def write_observation_page(summary: Summary, plots: Sequence[str], path: Path) -> None:
    _render("observation.html", path, s=summary, row=table_row(summary), plots=plots)


def write_target_page(summary: Summary, plots: Sequence[str], path: Path) -> None:
    _render("target.html", path, s=summary, plots=plots)


def write_empty_page(summary: Summary, path: Path, is_target: bool) -> None:
    """For what is not `ok`, and has no page of an earlier result."""
    (write_target_page if is_target else write_observation_page)(summary, [], path)


def flag_page(summary: Summary, path: Path) -> None:
    """Put a notice above the page as it is, which any earlier fpsw may have written."""
    banner = _environment().get_template("out_of_date.html").render(s=summary)
    page = path.read_text("utf-8", "replace")
    write_text(path, _BANNER.sub(lambda match: f"{match[1]}{banner}\n", page, count=1))


def write_campaign(
    observations: Sequence[Summary],
    targets: Mapping[str, Summary],
    orphans: Sequence[str],
    page: Path,
    table: Path,
) -> None:
    """`targets` are by folder, and `orphans` are paths from the page."""
    rows = [table_row(summary) for summary in observations]
    write_csv(rows, table)
    _render("campaign.html", page, rows=rows, targets=targets, orphans=orphans)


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
        "link": lambda name: quote(os.fsencode(name)),
        "date": lambda time: (iso_date(time) or "").replace("T", " "),
        "line_snr": line_snr,
    }
    return environment
