"""Doubts.

These speak against one line. They are in its `doubt_reasons`, and not in `findings`.
"""

from fpsw.facts.lines import LinePart
from fpsw.findings.record import name_kinds, serious

MAX_NAMED = 4


class PartFluxes(list[LinePart]):
    """A line's flux in several parts of the data, as a value of a finding."""

    def __format__(self, _: str) -> str:
        named = [f"{p.flux_k_km_s:.3g} ± {p.flux_err_k_km_s:.2g} in {p.name}" for p in self]
        more = f" and {len(named) - MAX_NAMED} more" * (len(named) > MAX_NAMED)
        return ", ".join(named[:MAX_NAMED]) + more


_FLUXES = "Its flux in K km/s is {fluxes}."
_FLAG_TIMES = "Look for interference or bad pointing, and use `flag_times`."
_FLAG_CHANNELS = "If it is interference, mask it with `flag_frequencies`."
_ONLY_A_DIFFERENCE = (
    "Check for interference, the atmosphere, or emission that reaches the OFF. The flux is only a "
    "difference."
)

LINE_DIFFERS_BY_BOARD = serious(
    _FLUXES, "Look for a dead board or a wrong calibration, and choose the others with `boards`."
)
LINE_DIFFERS_BY_OBSERVATION = serious(
    _FLUXES, "To leave an observation out of the stack, give it `exclude: true`."
)
LINE_DIFFERS_BY_TIME = serious(_FLUXES, _FLAG_TIMES)
LINE_FLICKERS = serious(
    "It varies from dump to dump, which raises its error {factor:.1f} times.", _FLAG_TIMES
)
LINE_ON_BLANK_SKY = serious("It is also seen on blank sky, in K km/s {fluxes}.", _ONLY_A_DIFFERENCE)
LINE_IN_OFF = serious(
    "The OFF has a feature of {flux_k_km_s:.3g} K km/s there too.", _ONLY_A_DIFFERENCE
)
LINE_IN_DIP_OF_MAP = serious(
    "At {ghz:.5f} GHz, {share:.0%} of the map lies below its reference, as it does if that has "
    "emission.",
    _ONLY_A_DIFFERENCE,
)
LINE_RINGS = serious("It rings from channel to channel.", _FLAG_CHANNELS)
LINE_UNRESOLVED = serious("It is narrower than the spectrometer's resolution.", _FLAG_CHANNELS)
LINE_AT_MASKED_CHANNELS = serious(
    "It lies at channels that were masked as interference.", _FLAG_CHANNELS
)
LINE_AT_NOISY_CHANNELS = serious(
    "Its channels have {factor:.1f} times the noise beside them.", _FLAG_CHANNELS
)
LINE_MAY_BE_BASELINE = serious(
    "On the baselines that the rest of the band allows, its flux is {flux_k_km_s:.3g} ± "
    "{error_k_km_s:.2g} K km/s.",
    "Look at the figure of the baseline.",
)
LINE_UNCONFIRMED = serious(
    "It reaches only {snr:.1f} sigma, in one cycle of one board, and no other confirms it. Real "
    "baselines have bumps as strong.",
    "Confirm it with another polarisation, cycle or night.",
)

name_kinds(globals())
