"""Whether the OFF's power has changed since the load because of the gain, or of the sky."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpsw.arrays import Floats
from fpsw.findings.gbt import STEP_TAKEN_FOR_GAIN, STEP_TAKEN_FOR_SKY, STEP_UNDATED
from fpsw.findings.record import Finding

Cause = Literal["auto", "gain", "sky"]
LEAST_STEP = 0.05  # of the power; an attenuator's smallest is 0.25 dB
# Of the power, in a second. At 3 mm that is an opacity that grows by 0.05 in ten minutes.
FASTEST_SKY = 0.01 / 60


@dataclass(frozen=True)
class Step:
    size: float  # the new power over the old, less 1
    seconds: float  # since the old was measured
    is_gain: bool


def gains(levels: Floats, seconds: Floats, cause: Cause) -> tuple[Floats, list[Step]]:
    """Each pair's gain, from its OFF's power against the calibration's sky and the time since.

    What the sky adds belongs in the calibration. With "auto", only a change that is too fast for
    the sky is taken for the attenuators'.
    """
    result, steps, gain, level, time = np.ones(len(levels)), [], 1.0, 1.0, 0.0
    for pair in np.flatnonzero(np.isfinite(levels)):
        size, elapsed = levels[pair] / level - 1, abs(seconds[pair] - time)
        if abs(size) > LEAST_STEP:
            is_sky = abs(size) < FASTEST_SKY * elapsed if cause == "auto" else cause == "sky"
            steps.append(Step(float(size), float(elapsed), not is_sky))
            gain *= 1 if is_sky else 1 + size
        result[pair], level, time = gain, levels[pair], seconds[pair]
    return result, steps


def largest_step(steps: list[Step]) -> Finding:
    step = max(steps, key=lambda change: abs(change.size))
    if np.isnan(step.seconds):
        return STEP_UNDATED(change=step.size)
    kind = STEP_TAKEN_FOR_GAIN if step.is_gain else STEP_TAKEN_FOR_SKY
    return kind(change=step.size, minutes=step.seconds / 60)
