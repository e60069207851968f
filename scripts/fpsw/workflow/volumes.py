"""Refuse a cube that is too large by what the headers tell, before any work is done for it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fpsw.findings.maps import MAPS_APART, TARGET_CUBE_TOO_LARGE
from fpsw.findings.record import Finding
from fpsw.method.maps import volume
from fpsw.method.numerics.windows import merged
from fpsw.readers.instrument import Located
from fpsw.settings.model import Settings
from fpsw.stages.reports.cube_size import fewest_channels, too_large


def refusal(located: Located, settings: Settings) -> Finding | None:
    """Of an observation's own cube. Headers are rough, so the stage that makes it asks again."""
    outline, size = located.outline, located.size
    if not (outline.footprint and settings.cube):
        return None
    dumps = size.cells * size.boards // max(size.bins, 1)
    return too_large(outline.footprint, _channels(located, settings), dumps, settings)


def with_voxels(located: Located, settings: Settings) -> Located:
    """So that its jobs ask a cluster for enough."""
    if not ((footprint := located.outline.footprint) and settings.cube):
        return located
    columns, rows = footprint.sides(settings.pixel_size or footprint.beam / volume.PIXELS_A_BEAM)
    voxels = columns * rows * _channels(located, settings) * len(merged(located.outline.bands))
    return replace(located, size=replace(located.size, voxels=voxels))


def target_volume_notes(
    target: str, members: Mapping[str, tuple[Located, Settings]]
) -> Iterator[Finding]:
    """The members are by name."""
    maps = {
        name: footprint
        for name, (located, settings) in sorted(members.items(), key=_date)
        if settings.cube and (footprint := located.outline.footprint)
    }
    if apart := volume.strays(maps):
        yield MAPS_APART(target=target, names=apart)
    if len(joined := [name for name in maps if name not in apart]) > 1:
        whole, (located, settings) = volume.union([maps[n] for n in joined]), members[joined[0]]
        columns, rows = whole.sides(settings.pixel_size or whole.beam / volume.PIXELS_A_BEAM)
        if volume.is_too_large(columns, rows, _channels(located, settings)):
            yield TARGET_CUBE_TOO_LARGE(target=target, columns=columns, rows=rows)


def _date(member: tuple[str, tuple[Located, Settings]]) -> tuple[float, str]:
    name, (located, _) = member
    return np.nan_to_num((located.outline.span or [0.0])[0]), name


def _channels(located: Located, settings: Settings) -> int:
    outline, bins = located.outline, located.size.bins // located.size.boards
    return fewest_channels(outline.bands, bins, outline.tuned, settings)
