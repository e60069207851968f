"""The static pages: one for the campaign, and one for each observation and target."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from fpsw.facts.codec import plain
from fpsw.phrases import ghz_range
from fpsw.products.assets import LIBRARY, copy_library
from fpsw.products.atomic import write_text
from fpsw.products.band_files import class_name, cube_name, moment_name, moments_name, plain_name
from fpsw.products.campaign_table import line_snr, table_row, write_csv
from fpsw.products.failures import by_cause
from fpsw.products.member_table import member_table
from fpsw.products.numbers import (
    line_name,
    measured,
    motion,
    motion_frame,
    number,
    scientific,
    widest_kept,
)
from fpsw.results.summary import Standing, Summary
from fpsw.times import iso_date
from fpsw.version import __version__

THUMBNAIL = "plots/thumbnail.svg"  # in a target's folder
REBINNED = "rebinned.ecsv"  # linked where it lies beside the page
_View = Any  # of products/viewer.py, which would make every command import xarray
_BANNER = re.compile(
    r"(<body>\n)(<p class=\"note error\" id=\"out-of-date\">.*?</p>\n)?", re.DOTALL
)


def write_observation_page(
    summary: Summary, plots: Sequence[str], path: Path, view: _View = None
) -> None:
    _render(
        "observation.html", path, s=summary, row=table_row(summary), plots=plots, view=plain(view)
    )


def write_target_page(
    summary: Summary, plots: Sequence[str], path: Path, view: _View = None
) -> None:
    _render(
        "target.html", path, s=summary, members=member_table(summary), plots=plots, view=plain(view)
    )


def write_empty_page(summary: Summary, path: Path, is_target: bool) -> None:
    """For what is not `ok`, and has no page of an earlier result."""
    (write_target_page if is_target else write_observation_page)(summary, [], path)


def flag_page(summary: Standing, path: Path) -> None:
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
    notes: Sequence[str] = (),
) -> None:
    """`targets` are by folder, and `orphans` are paths from the page.

    `notes` are warnings about the whole campaign.
    """
    rows = [table_row(summary) for summary in observations]
    write_csv(rows, table)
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
    environment.filters |= {
        "number": number,
        "measured": measured,
        "motion": motion,
        "motion_frame": motion_frame,
        "line_name": line_name,
        "scientific": scientific,
        "ghz_range": ghz_range,
        "widest_kept": widest_kept,
        "link": lambda name: quote(os.fsencode(name)),
        "date": lambda time: (iso_date(time) or "").replace("T", " "),
        "line_snr": line_snr,
        "sound_first": lambda lines: sorted(enumerate(lines, 1), key=lambda n: bool(n[1].doubts)),
    }
    environment.tests["line_figure"] = re.compile(r"line\d+\.png").fullmatch
    environment.globals |= {"library": LIBRARY, "plain_name": plain_name, "class_name": class_name}
    environment.globals |= {
        "cube_name": cube_name,
        "moment_name": moment_name,
        "moments_name": moments_name,
    }
    return environment
