"""The windows of an observation: the user's own, and those that its redshift declares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.effects import refuse_mhz
from fpsw.facts.lines import Declared
from fpsw.findings.lines import LINE_FLAGGED, LINES_CROWDED_OUT, NO_LISTED_LINE, WINDOWS_TOPOCENTRIC
from fpsw.method.lines.listed import listed_windows
from fpsw.method.numerics.windows import inside, merged
from fpsw.results.header import Header
from fpsw.stages.reports.tuned import listed_lines, tunings_of

MAX_FRAME_KM_S = 50  # the Earth's orbit and the Sun's motion together


def with_declared_lines(header: Header, bands: Sequence[Floats]) -> Header:
    """`bands` are the rising GHz of the channels that each board has. It adds the tunings too."""
    settings, to_lsrk = header.settings, header.observation.lsrk_factor
    refuse_mhz("line_windows", [line.window for line in settings.line_windows], bands)
    refuse_mhz("baseline_ranges", settings.given_baseline_ranges, bands)
    observation = replace(header.observation, tunings=tunings_of(header.observation))
    header = replace(header, observation=observation)
    explicit = [Declared(**dict(line)) for line in settings.line_windows]
    redshift, width = settings.source_redshift, settings.line_width
    if redshift is None:
        return replace(header, declared_lines=explicit)
    lines, _ = listed_lines(header, redshift)
    chosen = None if width == "auto" else width
    listing = listed_windows(lines, redshift, to_lsrk or 1.0, bands, chosen, explicit)

    key = "redshift" if settings.velocity is None else "velocity"
    value, findings = getattr(settings, key), []
    if not listing.in_bands:
        ranges = merged((float(band[0]), float(band[-1])) for band in bands)
        at_rest = np.array(ranges) * (1 + redshift)
        findings.append(NO_LISTED_LINE(key=key, value=value, rest_ghz=at_rest))
    elif to_lsrk is None:
        findings.append(WINDOWS_TOPOCENTRIC(key=key, value=value, most_km_s=MAX_FRAME_KM_S))
    channels = np.concatenate(bands)
    listed = (line for line in listing.lines if line.listed == "window")
    if lost := [line.name for line in listed if not inside(channels, [line.window]).any()]:
        findings.append(LINE_FLAGGED(names=lost))
    if listing.crowded_out:
        findings.append(LINES_CROWDED_OUT(names=listing.crowded_out))
    return replace(header, declared_lines=listing.lines).with_findings(findings)
