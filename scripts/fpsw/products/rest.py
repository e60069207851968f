"""The rest frequency and the source's motion that a band's exports carry."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fpsw.arrays import C_KM_S
from fpsw.facts.codec import read
from fpsw.facts.combined import Combined
from fpsw.method.lines.velocity import given_redshift, recorded_redshift

NEAR_BAND = 0.01  # of the frequency; some 3000 km/s


@dataclass(frozen=True)
class Rest:
    """None for what is not known."""

    ghz: float | None
    name: str | None
    redshift: float | None  # of the source, in the frame of the band's own axis

    @property
    def radio_km_s(self) -> float | None:
        return None if self.redshift is None else C_KM_S * self.redshift / (1 + self.redshift)


def to_lsrk_of(attrs: Mapping[str, Any]) -> float | None:
    """LSRK over the frequencies of an average or a stack, if it is known."""
    return 1.0 if attrs["frame"] == "LSRK" else attrs["observation"].get("lsrk_factor")


def rests(attrs: Mapping[str, Any]) -> list[Rest]:
    """By band. The user's own line comes first, then the tuned one, and then the strongest."""
    facts, settings, to_lsrk = read(Combined, attrs), attrs["settings"], to_lsrk_of(attrs)
    found = []
    for number, band in enumerate(facts.bands, 1):
        lines = [line for line in facts.lines if line.band == number and line.rest_frequency_ghz]
        tuned = band.tuning.rest_frequency_ghz if band.tuning else None
        lines.sort(key=lambda line: -abs(line.snr) if line.named_by else 0)
        lines.sort(key=lambda line: (bool(line.named_by), line.rest_frequency_ghz != tuned))
        line, given = next(iter(lines), None), settings.get("rest_frequency") or 0.0
        is_near = band.range_ghz[0] * (1 - NEAR_BAND) < given < band.range_ghz[1] * (1 + NEAR_BAND)
        ghz = line.rest_frequency_ghz if line else given if is_near else tuned
        known = [given_redshift(settings)]
        known += [band.tuning.redshift] if band.tuning and ghz == tuned else []
        known += [line.redshift] if line else []
        if attrs["observation"].get("velocity"):  # files hold 0 for none
            known.append(recorded_redshift(attrs["observation"], to_lsrk))
        shifts = ((1 + own) * (to_lsrk or 1.0) - 1 for own in known if own is not None)
        found.append(Rest(ghz, line.name if line else None, next(shifts, None)))
    return found
