"""The static pages: one for the campaign, and one for each observation and target."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from fpsw.facts.codec import plain
from fpsw.phrases import CODE, ghz_range
from fpsw.products.assets import LIBRARY, copy_library
from fpsw.products.atomic import write_csv, write_text
from fpsw.products.band_files import class_name, cube_name, moment_name, moments_name, plain_name
from fpsw.products.campaign_table import Row, line_snr, table_row
from fpsw.products.failures import by_cause
from fpsw.products.front_page import Entry, choices, target_entries
from fpsw.products.member_table import member_table
from fpsw.products.numbers import (
    flux,
    line_name,
    measured,
    motion,
    motion_frame,
    number,
    significant,
    to_error,
    velocity_zero,
    widest_kept,
)
from fpsw.products.settings_shown import settings_of_members, settings_shown, t_atm_is_weather
from fpsw.products.skipped import Skipped
from fpsw.results.summary import Standing, Summary
from fpsw.times import iso_date
from fpsw.version import __version__

REBINNED = "rebinned.ecsv"  # linked where it lies beside the page
_View = Any  # of products/viewer.py, which would make every command import xarray
_NOTES = re.compile(r'<section id="notes">.*?</section>', re.DOTALL)
_GRADE = re.compile(r'<p id="grade">.*?</p>\n', re.DOTALL)
_BANNER = re.compile(
    r"(<body>\n)(<p class=\"note error\" id=\"out-of-date\">.*?</p>\n)?", re.DOTALL
)


def write_page(
    summary: Summary, path: Path, is_target: bool, plots: Sequence[str] = (), view: _View = None
) -> None:
    """Of a target or an observation. What has no result has neither `plots` nor a `view`."""
    shared = {"s": summary, "plots": plots, "view": plain(view)}
    if is_target:
        _render("target.html", path, members=member_table(summary), **shared)
    else:
        _render("observation.html", path, row=table_row(summary), **shared)


def flag_page(summary: Standing, path: Path) -> None:
    """Put a notice above the page as it is, which any earlier fpsw may have written."""
    banner = _environment().get_template("out_of_date.html").render(s=summary)
    page = _GRADE.sub("", path.read_text("utf-8", "replace"), count=1)  # the notice has today's
    write_text(path, _BANNER.sub(lambda match: f"{match[1]}{banner}\n", page, count=1))


def regrade_page(summary: Summary, path: Path) -> None:
    """Replace an observation's grade and findings, and leave the rest of its page as it is."""
    if path.is_file():
        plots = [file.name for file in path.parent.glob("plots/*")]
        notes = _environment().get_template("notes.html").render(s=summary, plots=plots)
        write_text(path, _NOTES.sub(lambda _: notes, path.read_text("utf-8", "replace"), count=1))


def write_campaign(
    observations: Sequence[Summary],
    targets: Mapping[str, Summary],
    orphans: Sequence[str],
    page: Path,
    table: Path,
    notes: Sequence[str] = (),
    skipped: Skipped | None = None,
) -> None:
    """`targets` are by folder, and `orphans` are paths from the page.

    `notes` are warnings about the whole campaign.
    """
    entries = [Entry(summary, page.parent, summary.name) for summary in observations]
    rows = (vars(entry.row).values() for entry in entries)
    write_csv((column.name for column in fields(Row)), rows, table, ".6g")
    try:
        copy_library(page.parent)
    except (ImportError, OSError) as error:  # the page matters more
        notes = [*notes, f"Spectra cannot be zoomed, as plotly could not be copied: {error}"]
    by_folder = {f"targets/{folder}": summary for folder, summary in targets.items()}
    _render(
        "campaign.html",
        page,
        observations=sorted(entries, key=lambda entry: entry.summary.grade.rank),
        targets=target_entries(targets, entries, page.parent),
        skipped=skipped or {},
        causes=by_cause({summary.name: summary for summary in observations} | by_folder),
        orphans=orphans,
        notes=notes,
    )


def worded(message: str) -> Markup:
    """A message with its `code` as code. All else in it stays text."""
    return Markup(CODE.sub(r"<code>\1</code>", str(escape(message))))


def breakable(name: str) -> Markup:
    """So that a long name does not widen its column."""
    return Markup(str(escape(name)).replace("_", "_<wbr>"))


def two_digits(value: float | None) -> str:
    return number(value, ".0f" if value and value >= 10 else ".2g")


def _render(template: str, path: Path, **context: Any) -> None:
    context |= {"version": __version__, "rebinned": (path.parent / REBINNED).is_file() and REBINNED}
    write_text(path, _environment().get_template(template).render(**context))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fpsw.products"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    spellings = (
        number,
        measured,
        significant,
        to_error,
        motion,
        motion_frame,
        line_name,
        flux,
        ghz_range,
    )
    of_lines = (velocity_zero, widest_kept, line_snr)
    of_text = (worded, breakable, two_digits, settings_shown, settings_of_members, t_atm_is_weather)
    environment.filters |= {f.__name__: f for f in (*spellings, *of_lines, *of_text)}
    environment.filters |= {
        "millikelvin": lambda kelvin: number(
            kelvin, ".0f" if (kelvin or 0) > 0.099 else "#.3g", 1e3
        ),
        "link": lambda name: quote(os.fsencode(name)),
        "date": lambda time: (iso_date(time) or "").replace("T", " "),
        "sound_first": lambda lines: sorted(enumerate(lines, 1), key=lambda n: bool(n[1].doubts)),
    }
    environment.tests["line_figure"] = re.compile(r"line\d+\.png").fullmatch
    file_names = (plain_name, class_name, cube_name, moment_name, moments_name)
    environment.globals |= {"library": LIBRARY, "choices": choices} | {
        f.__name__: f for f in file_names
    }
    return environment
