"""How the maps of a target agree where they overlap, and the settings that would mend them."""

from collections.abc import Sequence

import numpy as np

from fpsw.facts.cube import CubeTile
from fpsw.findings.maps import MAP_POINTING_DIFFERS, MAP_SCALE_DIFFERS
from fpsw.findings.record import Finding
from fpsw.method.maps.tiles import Agreement
from fpsw.results.cube import onto_axes
from fpsw.results.header import Header


def of_tiles(
    maps: Sequence[tuple[str, Header]], agreements: Sequence[Agreement], whole: Header, axes: str
) -> tuple[list[CubeTile], list[Finding]]:
    """`maps` are their names and headers. `whole` and `axes` are those of the target's cube."""
    facts, findings, turn = [], [], onto_axes(whole.observation, axes)
    for (name, header), own in zip(maps, agreements, strict=True):
        if not np.isfinite(own.gain.error):
            continue
        error = max(own.east.error, own.north.error)
        east, north = (turn @ np.nan_to_num([own.east.value, own.north.value])).tolist()
        place = (east, north, error) if np.isfinite(error) else (None, None, None)
        facts.append(CubeTile(name, own.gain.value, own.gain.error, *place))
        who, settings = {"name": name, "others": [maps[n][0] for n in own.others]}, header.settings
        if own.is_off_scale:
            gain, setting = (own.gain.value, own.gain.error), settings.cube_scale / own.gain.value
            findings.append(MAP_SCALE_DIFFERS(**who, gain=gain, setting=setting))
        if own.is_off_place:
            findings.append(
                MAP_POINTING_DIFFERS(
                    **who,
                    east_arcsec=east,
                    north_arcsec=north,
                    setting_east=settings.pointing_offset[0] - east,
                    setting_north=settings.pointing_offset[1] - north,
                )
            )
    return facts, findings
