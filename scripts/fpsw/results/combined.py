"""average.zarr and stack.zarr: one spectrum in rising frequency, through all its bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import xarray as xr

from fpsw.arrays import C_KM_S, Floats, Ints, Window
from fpsw.facts.codec import INLINE
from fpsw.facts.combined import Combined
from fpsw.facts.lines import Line
from fpsw.facts.members import Membership
from fpsw.facts.observation import Tuning
from fpsw.method.lines.velocity import recorded_redshift
from fpsw.results.header import Header, Provenance
from fpsw.results.result import Arrays, Result, Selection, band_rows, variable
from fpsw.results.scales import SCALES
from fpsw.results.variables import REBINNED

NEAR_BAND = 0.01  # of the frequency; some 3000 km/s


@dataclass(frozen=True)
class Rest:
    """The rest frequency and the source's motion that a band's exports carry, where known."""

    ghz: float | None
    name: str | None
    redshift: float | None  # of the source, in the frame of the band's own axis

    @property
    def radio_km_s(self) -> float | None:
        return None if self.redshift is None else C_KM_S * self.redshift / (1 + self.redshift)


def rest_of(
    header: Header, band: Window, tuning: Tuning | None, lines: Sequence[Line] = ()
) -> Rest:
    """The user's own line comes first, then the tuned one, and then the strongest."""
    settings, observation = header.settings, header.observation
    lines = [line for line in lines if line.own_rest_ghz]
    tuned = tuning.rest_frequency_ghz if tuning else None
    lines.sort(key=lambda line: -abs(line.snr) if line.named_by else 0)
    lines.sort(key=lambda line: (bool(line.named_by), line.rest_frequency_ghz != tuned))
    line, given = next(iter(lines), None), settings.rest_frequency or 0.0
    is_near = band[0] * (1 - NEAR_BAND) < given < band[1] * (1 + NEAR_BAND)
    ghz = line.rest_frequency_ghz if line else given if is_near else tuned

    redshifts = [settings.source_redshift]
    redshifts += [tuning.redshift] if tuning and ghz == tuned else []
    redshifts += [line.redshift] if line else []
    if observation.velocity:  # files hold 0 for none
        redshifts.append(recorded_redshift(observation))
    to_lsrk = observation.lsrk_factor or 1.0
    shifts = ((1 + redshift) * to_lsrk - 1 for redshift in redshifts if redshift is not None)
    return Rest(ghz, line.name if line else None, next(shifts, None))


class BandArrays(Arrays):
    frequency: Floats
    width: Floats
    band: Ints
    unbiased: Floats
    unbiased_err: Floats
    unbiased_cov: Floats | None = None
    next_correlation: Floats
    line_mask: Ints
    t_sys: Floats
    on_time: Floats
    effective_time: Floats
    by_board: Floats
    by_time: Floats
    off_spectrum: Floats

    def on_scale(self, suffix: str) -> tuple[Floats, Floats]:
        """`unbiased` and its error on a further scale, or with no suffix in kelvin."""
        ending = f"_{suffix}" if suffix else ""
        return self.by_name[f"unbiased{ending}"], self.by_name[f"unbiased_err{ending}"]


@dataclass(frozen=True, kw_only=True)
class CombinedSpectrum(Result):
    """An observation's boards, averaged."""

    kind = "average"

    facts: Combined = field(metadata=INLINE)

    def arrays(self, band: int) -> BandArrays:
        """Bands count from 1."""
        rows = band_rows(self.data, band)
        return BandArrays.of(Selection(self.data, channel=rows, channel2=rows))

    @property
    def scales(self) -> list[str]:
        """The suffixes of the further scales that it has."""
        return [suffix for suffix in SCALES if f"unbiased_{suffix}" in self.data]

    def rebinned(self) -> Self | None:
        """With the bins that the setting `rebin` added, in place of its channels."""
        names = [name for name in map(str, self.data) if name.startswith(REBINNED)]
        bins = {name.removeprefix(REBINNED): self.data[name].values for name in names}
        data = xr.Dataset({name: variable(name, values) for name, values in bins.items()})
        return replace(self, data=data) if names else None

    @cached_property
    def rests(self) -> list[Rest]:
        """By band."""
        numbered = enumerate(self.facts.bands, 1)
        return [
            rest_of(self.header, band.range_ghz, band.tuning, self.facts.lines_in(number))
            for number, band in numbered
        ]


@dataclass(frozen=True, kw_only=True)
class StackedSpectrum(CombinedSpectrum):
    """The boards of all a target's observations, averaged in the same way."""

    kind = "stack"

    membership: Membership = field(metadata=INLINE)
    provenance: dict[str, Provenance] | None = None  # by observation
