"""Power on one linear scale, whichever units the sky and the loads declare."""

import re
from dataclasses import dataclass

import numpy as np
from astropy import units as u

from fpsw.arrays import Floats
from fpsw.readers.neutral.cf.field import Field, folded
from fpsw.readers.neutral.cf.units import readings

_DECIBELS = re.compile(r"\[?(?:db|decibels?)[\s_]*\(?(.*?)\)?\]?", re.IGNORECASE)
_OTHER_LOGARITHM = re.compile(r"\b(log\d*|lg|ln|dex|mag|np|nepers?|bels?)\b", re.IGNORECASE)
_ARBITRARY = re.compile(r"|1|none|linear|a\.?u\.?|arb.*|raw.*|(adc)?counts?|cts?|adus?")
_REFERENCES = {"m": "mW", "m/hz": "mW/Hz", "mw": "mW"}


@dataclass(frozen=True)
class Scale:
    in_decibels: bool
    reference: str  # the linear unit, or that of 0 dB; empty if it is arbitrary

    @classmethod
    def of(cls, power: Field) -> "Scale":
        if decibels := _DECIBELS.fullmatch(power.units):
            return cls(True, _REFERENCES.get(decibels[1].lower(), decibels[1]))
        if _OTHER_LOGARITHM.search(power.units):
            raise power.fault(f"is in {power.units}. Give it as linear power, or in dB.")
        return cls(False, "" if _ARBITRARY.fullmatch(folded(power.units)) else power.units)


def linear(power: Field) -> Floats:
    if not Scale.of(power).in_decibels:
        return power.numbers()
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (power.numbers() / 10))


def load_factor(load: Field, power: Field) -> float:
    """What takes the linear load to the unit of the linear power."""
    own, wanted = Scale.of(load), Scale.of(power)
    if own.in_decibels == wanted.in_decibels:
        # Whether one that declares nothing has the other's unit is left to the physics.
        unsaid = not (own.in_decibels or (load.units and power.units))
        if unsaid or own.reference == wanted.reference:
            return 1.0
    if own.reference and wanted.reference:
        for one, other in zip(_unit(own), _unit(wanted), strict=False):
            if one.is_equivalent(other):
                return float(one.to(other))
        if own.in_decibels == wanted.in_decibels and folded(load.units) == folded(power.units):
            return 1.0
    raise load.fault(
        f"is in {load.units or 'no declared unit'} and `{power.name}` in "
        f"{power.units or 'none'}, and one does not convert to the other. Give both in one unit."
    )


def _unit(scale: Scale) -> tuple[u.UnitBase, ...]:
    return readings(scale.reference)[:1]
