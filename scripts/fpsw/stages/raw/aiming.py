"""Give each dump of a stream its part, by its offset from the source."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.method.prepare.aim import CLEAR, aimed
from fpsw.readers.scan import Stream
from fpsw.settings.model import Settings

SCANNED = 0.5  # a response below which ON dumps are not held on the source
COARSE = 0.5  # beams from one dump to the next


class Unusable(FpswError):
    """One board has nothing to reduce."""


@dataclass(frozen=True)
class Aimed:
    stream: Stream  # with its new states
    response: Floats
    slews: int | None  # dumps that were taken on the way, and count as OFF
    warnings: list[str]

    @property
    def scanned(self) -> bool:
        """Whether a source comes and goes within the dumps of one state."""
        on = self.stream.state == State.ON
        return bool((self.stream.state == State.NEAR).any() or (self.response[on] < SCANNED).any())


def aim(stream: Stream, settings: Settings) -> Aimed:
    if stream.pointing is None:
        return Aimed(stream, 1.0 * (stream.state == State.ON), None, [])
    pointing, radius, labels = stream.pointing, settings.source_radius, stream.state.copy()
    astray = np.zeros(len(labels), bool) if stream.off_position is None else stream.off_position
    labels[astray & np.isin(labels, (State.ON, State.OFF))] = State.NONE
    own = aimed(labels, pointing, radius)
    state = np.where(astray & ~own.slews, stream.state, own.state)
    _require_both(
        stream.origin, state, pointing.distance[labels == State.ON], pointing.beam, radius
    )

    warnings = []
    if own.throw < max(radius, pointing.beam):
        warnings.append(
            f'By the offsets, the OFF position is only {own.throw:.3g}" from the source. It is '
            "used as labelled: unless a chopper added to that, it holds some of the source."
        )
    result = Aimed(
        replace(stream, state=state, off_position=astray & ~own.slews),
        own.response,
        int(own.slews.sum()),
        warnings,
    )
    steps = np.hypot(*np.diff(pointing.offset, axis=0).T)[(state == State.ON)[1:]]
    if result.scanned and pointing.travel is None and np.nanmedian(steps) > COARSE * pointing.beam:
        warnings.append(
            f'The antenna moves {np.nanmedian(steps):.3g}" from one dump to the next, and the beam '
            f'is {pointing.beam:.3g}". If it did not stop for each, the source is smeared and its '
            "flux too low."
        )
    return result


def _require_both(origin: str, state: Ints, distance: Floats, beam: float, radius: float) -> None:
    if not np.isfinite(distance).any():
        return
    if not (state == State.ON).any():
        raise Unusable(
            f'{origin}: no dump is within a beam ({beam:.3g}") of the source; the nearest is '
            f'{np.nanmin(distance):.3g}" away. Check `beam`, and that the offsets are from the '
            "source."
        )
    if not (state == State.OFF).any():
        raise Unusable(
            f"{origin}: has no OFF, as the source fills the whole scan: sky begins "
            f'{radius + CLEAR * beam:.3g}" from the centre, and the furthest dump is at '
            f'{np.nanmax(distance):.3g}". Check `source_radius`, `beam` and the offsets.'
        )
