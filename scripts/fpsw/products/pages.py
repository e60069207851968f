"""The static pages: one for the campaign, and one for each observation and target."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from fpsw.facts.codec import plain
from fpsw.phrases import ghz_range
from fpsw.products.assets import LIBRARY, copy_library
from fpsw.products.atomic import write_csv, write_text
from fpsw.products.band_files import class_name, cube_name, moment_name, moments_name, plain_name
from fpsw.products.campaign_table import Row, line_snr, table_row
from fpsw.products.failures import by_cause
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
from fpsw.results.summary import Standing, Summary
from fpsw.times import iso_date
from fpsw.version import __version__

THUMBNAIL = "plots/thumbnail.svg"  # in a target's folder
REBINNED = "rebinned.ecsv"  # linked where it lies beside the page
_View = Any  # of products/viewer.py, which would make every command import xarray
_NOTES = re.compile(r'<section id="notes">.*?</section>', re.DOTALL)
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
    page = path.read_text("utf-8", "replace")
    write_text(path, _BANNER.sub(lambda match: f"{match[1]}{banner}\n", page, count=1))


def regrade_page(summary: Summary, path: Path) -> None:
    """Replace an observation's grade and findings, and leave the rest of its page as it is."""
    if path.is_file():
        notes = _environment().get_template("notes.html").render(s=summary)
        write_text(path, _NOTES.sub(lambda _: notes, path.read_text("utf-8", "replace"), count=1))


def write_campaign(
    observations: Sequence[Summary],
    targets: Mapping[str, Summary],
    orphans: Sequence[str],
    page: Path,
    table: Path,
    notes: Sequence[str] = (),
) -> None:
    """`targets` are by folder, and `orphans` are paths from the page.

    `notes` are warnings about the whole campaign.
    """
    rows = [table_row(summary) for summary in observations]
    write_csv((column.name for column in fields(Row)), map(astuple, rows), table, ".6g")
    try:
        copy_library(page.parent)
    except (ImportError, OSError) as error:  # the page matters more
        notes = [*notes, f"Spectra cannot be zoomed, as plotly could not be copied: {error}"]
    by_folder = {f"targets/{folder}": summary for folder, summary in targets.items()}
    _render(
        "campaign.html",
        page,
        observations=list(zip(rows, observations, strict=True)),
        targets=sorted(by_folder.items(), key=lambda item: -_strength(item[1])),
        thumbnails={f: THUMBNAIL for f in by_folder if (page.parent / f / THUMBNAIL).is_file()},
        causes=by_cause({summary.name: summary for summary in observations} | by_folder),
        orphans=orphans,
        notes=notes,
    )


def _strength(target: Summary) -> float:
    """Of its best sound detection. One without any result comes last."""
    sound = (line for line in target.lines if not line.doubts)
    detections = (abs(line.snr) for line in sound if line.detected)
    return max(detections, default=0.0 if target.stack else -1.0)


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
    environment.filters |= {f.__name__: f for f in (*spellings, *of_lines)}
    environment.filters |= {
        "link": lambda name: quote(os.fsencode(name)),
        "date": lambda time: (iso_date(time) or "").replace("T", " "),
        "sound_first": lambda lines: sorted(enumerate(lines, 1), key=lambda n: bool(n[1].doubts)),
    }
    environment.tests["line_figure"] = re.compile(r"line\d+\.png").fullmatch
    file_names = (plain_name, class_name, cube_name, moment_name, moments_name)
    environment.globals |= {"library": LIBRARY} | {f.__name__: f for f in file_names}
    return environment
