"""Whether a scan is a map; and then which dumps cover it, and where its spectrum is taken."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.facts.observation import Observation
from fpsw.findings.calibration import SOURCE_OUTSIDE_MAP
from fpsw.findings.record import Finding
from fpsw.method.maps.coverage import in_map
from fpsw.method.numerics.windows import consecutive
from fpsw.method.prepare.aim import LEAST_RESPONSE, at_the_centre, closest
from fpsw.method.prepare.mispointing import unsettled_dumps
from fpsw.readers.scan import Scan, Stream
from fpsw.settings.model import Settings
from fpsw.stages.raw.aiming import Aimed, Mapping

AT_REST = 0.5  # beams from where a stay at the reference mostly is
LEAST_WORTH = 0.25  # dumps on the source. With less, its spectrum would be an extrapolation
OFF_PER_ON = 10  # dumps. The OFF then adds under 2 % to the variance of the spectrum
SPECTRUM_SAMPLES = 2**22  # over all boards; a map that has no more keeps all its dumps


@dataclass(frozen=True)
class Area:
    boards: dict[int, Mapping]
    place: Floats  # arcsec east and north of the source, of which the spectrum is made

    @property
    def findings(self) -> list[Finding]:
        east, north = self.place
        return [SOURCE_OUTSIDE_MAP(east_arcsec=east, north_arcsec=north)] if east or north else []

    def times(self, scan: Scan) -> Floats:
        """Of all the dumps of the map."""
        return np.concatenate([scan.streams[n].time[self.boards[n].mapped] for n in self.boards])

    def placed(self, observation: Observation) -> Observation:
        """With the place of its spectrum."""
        east, north = self.place.tolist()
        if (east or north) and observation.position:
            ra, dec = observation.position
            ra = (ra + east / 3600 / np.cos(np.radians(dec))) % 360
            observation = replace(observation, pointed_at=(ra, dec + north / 3600))
        return replace(observation, spectrum_offset=(east, north))


def area_of(
    scan: Scan, settings: Settings, sound: dict[int, Bools | bool] | None = None
) -> Area | None:
    """The boards of an array are taken together, as one alone may leave gaps between its rows.

    `sound` are the dumps that hold data, once that is known.
    """
    aims = {board: stream.pointing for board, stream in scan.streams.items() if stream.pointing}
    if not aims:
        return None
    beam = max(aim.beam for aim in aims.values())
    offsets = {board: aim.offset + settings.pointing_offset for board, aim in aims.items()}
    references = {
        board: _reference(scan.streams[board], offset, beam, settings.for_board(board))
        for board, offset in offsets.items()
    }
    referenced = any(reference.any() for reference in references.values())
    # Beside a reference, only dumps that are labelled as the map's are so.
    labels = [State.ON] if referenced else [State.ON, State.OFF, State.NONE]
    state = np.concatenate([scan.streams[board].state for board in aims])
    seen = np.where(np.isin(state, labels)[:, None], np.concatenate([*offsets.values()]), np.nan)
    if not (mapped := in_map(seen, beam)).any():
        return None
    ends = np.cumsum([len(offset) for offset in offsets.values()])[:-1]
    usable = {n: scan.streams[n].usable(settings.for_board(n)) for n in aims}
    good = np.concatenate([usable[n] & (sound is None or sound.get(n, False)) for n in aims])
    # Without a reference, any crossing of the source gives a spectrum, within the map or not.
    aimed = np.where((good & (mapped | (not referenced)))[:, None], seen, np.nan)
    responses = (
        replace(aims[n], offset=offset).response
        for n, offset in zip(aims, np.split(aimed, ends), strict=True)
    )
    seen[~mapped], place = np.nan, np.zeros(2)
    if not any(_covers(response, referenced) for response in responses):
        middle = (np.nanmin(seen, axis=0) + np.nanmax(seen, axis=0)) / 2
        place = seen[np.lexsort([np.hypot(*(seen - middle).T), ~(good & mapped)])[0]]
    boards = {
        board: Mapping(offsets[board], in_area, references[board], referenced, beam, place)
        for board, in_area in zip(aims, np.split(mapped, ends), strict=True)
    }
    return Area(boards, place)


def _covers(response: Floats, referenced: bool) -> bool:
    """Whether one board's dumps give a spectrum of the source's position."""
    on = response[response >= LEAST_RESPONSE]
    if not (referenced and len(on)):
        return bool(len(on))
    return at_the_centre(on[:, None], on, np.ones(len(on)))[1] > LEAST_WORTH


def _reference(stream: Stream, offset: Floats, beam: float, settings: Settings) -> Bools:
    """The OFF dumps, less those on the way there or back, which may see the source."""
    reference = stream.state == State.OFF
    subscans, limit = consecutive(np.flatnonzero(reference)), AT_REST * beam
    reference &= ~unsettled_dumps(subscans, offset[None], limit, limit)
    return reference & (reference & stream.usable(settings)).any()


def spectrum_dumps(aimed: Aimed, good: Bools, bins: int) -> Ints:
    """Of one board: those within a beam of the spectrum's position, and the sky nearest in time.

    `bins` are those of all boards together.
    """
    state, order = aimed.stream.state, np.arange(len(good))
    on = closest(state, good)
    on = on if (state[on] == State.ON).all() else on[:1]
    wanted = max(OFF_PER_ON * len(on), SPECTRUM_SAMPLES // bins)
    sky = np.flatnonzero(good & (state == State.OFF))
    if not len(on) or len(sky) <= wanted:
        return order
    after = np.searchsorted(on, order)
    apart = np.abs(order - on[[(after - 1).clip(0), after.clip(max=len(on) - 1)]]).min(axis=0)
    return np.flatnonzero(apart <= np.sort(apart[sky])[:wanted].max(initial=0))
