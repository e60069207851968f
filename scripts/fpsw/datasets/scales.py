"""The further scales of a spectrum: Jy, and main-beam temperature."""

from collections.abc import Mapping
from typing import Any

from fpsw.arrays import Floats

# By the suffix of their variables: the setting that gives each, and what it is called.
SCALES = {"jy": ("jy_per_k", "Jy"), "mb": ("beam_efficiency", "T_mb")}


def scale_factors(settings: Mapping[str, Any]) -> dict[str, float]:
    """On kelvins, for those that are set. Older stores lack `beam_efficiency`."""
    gain, efficiency = settings.get("jy_per_k"), settings.get("beam_efficiency")
    return ({"jy": gain} if gain else {}) | ({"mb": 1 / efficiency} if efficiency else {})


def on_scale(suffix: str, values: Floats, error: Floats) -> dict[str, Floats]:
    return {f"unbiased_{suffix}": values, f"unbiased_err_{suffix}": error}
