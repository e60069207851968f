"""What the raw files say was observed."""

from collections.abc import Mapping
from typing import Any

from fpsw.facts.codec import read
from fpsw.facts.observation import Tuning


def read_tunings(observation: Mapping[str, Any]) -> list[Tuning]:
    """Older stores have none."""
    return [read(Tuning, own) for own in observation.get("tunings", ())]
