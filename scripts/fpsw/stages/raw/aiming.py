"""Give each dump of a stream its part, by its offset from the source."""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Bools, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.findings.calibration import OFF_NEAR_SOURCE, SOURCE_SMEARED
from fpsw.findings.record import Finding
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
    findings: list[Finding]
    is_map: bool = False
    referenced: bool = False  # a map whose OFF dumps are those at its reference position

    @property
    def scanned(self) -> bool:
        """Whether a source comes and goes within the dumps of one state."""
        on = self.stream.state == State.ON
        is_near = (self.stream.state == State.NEAR).any()
        return bool(self.is_map or is_near or (self.response[on] < SCANNED).any())


@dataclass(frozen=True)
class Mapping:
    """What one board did in a map."""

    offset: Floats  # (dump, 2), with `pointing_offset`
    mapped: Bools
    reference: Bools
    referenced: bool  # any board has a reference. One that then lacks it has no sky
    beam: float  # the widest of all boards'
    place: Floats  # arcsec east and north, of which the spectrum is made


def aim(stream: Stream, settings: Settings, mapping: Mapping | None = None) -> Aimed:
    if stream.pointing is None:
        return Aimed(stream, 1.0 * (stream.state == State.ON), None, [])
    pointing, radius, labels = stream.pointing, settings.source_radius, stream.state.copy()
    if mapping:
        stream = replace(stream, pointing=replace(pointing, offset=mapping.offset))
        pointing = replace(pointing, offset=mapping.offset - mapping.place)
    mispointed = stream.mispointed
    labels[mispointed & np.isin(labels, (State.ON, State.OFF))] = State.NONE
    roles = aimed(labels, pointing, radius)
    if mapping and mapping.referenced:
        if not mapping.reference.any():
            raise Unusable(f"{stream.origin}: has no dump at the reference. Restore the file.")
        parts = [mapping.reference, mapping.mapped & (roles.state == State.ON), mapping.mapped]
        states = np.select(parts, [State.OFF, State.ON, State.NEAR], State.NONE).astype(np.int8)
        roles = replace(
            roles, state=states, response=roles.response * parts[1], slews=mispointed & False
        )
    state = np.where(mispointed & ~roles.slews, stream.state, roles.state)
    distance = pointing.distance[labels == State.ON]
    _require_both(stream.origin, state, distance, pointing.beam, radius, mapping is not None)

    findings = []
    if roles.throw < max(radius, pointing.beam):
        findings.append(OFF_NEAR_SOURCE(throw_arcsec=roles.throw))
    result = Aimed(
        replace(stream, state=state, off_position=mispointed & ~roles.slews),
        roles.response,
        int(roles.slews.sum()),
        findings,
        mapping is not None,
        mapping is not None and mapping.referenced,
    )
    steps = np.hypot(*np.diff(pointing.offset, axis=0).T)[(state == State.ON)[1:]]
    is_coarse = np.isfinite(steps).any() and np.nanmedian(steps) > COARSE * pointing.beam
    if result.scanned and pointing.travel is None and is_coarse:
        findings.append(SOURCE_SMEARED(step_arcsec=np.nanmedian(steps), beam_arcsec=pointing.beam))
    return result


def _require_both(
    origin: str, state: Ints, distance: Floats, beam: float, radius: float, is_map: bool
) -> None:
    if not np.isfinite(distance).any():
        return
    if not (is_map or (state == State.ON).any()):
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
