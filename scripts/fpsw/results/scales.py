"""The further scales of a spectrum: Jy, and main-beam temperature."""

from fpsw.arrays import Floats
from fpsw.settings.model import Settings

# By the suffix of their variables: the setting that gives each, and what it is called.
SCALES = {"jy": ("jy_per_k", "Jy"), "mb": ("beam_efficiency", "T_mb")}


def scale_factors(settings: Settings, beams: float | None = None) -> dict[str, float]:
    """On kelvins, for those that are set. The Jy are the total of so many `beams`."""
    gain, efficiency = (settings.jy_per_k or 0) * (beams or 1), settings.beam_efficiency
    return ({"jy": gain} if gain else {}) | ({"mb": 1 / efficiency} if efficiency else {})


def on_scale(suffix: str, values: Floats, error: Floats) -> dict[str, Floats]:
    return {f"unbiased_{suffix}": values, f"unbiased_err_{suffix}": error}
