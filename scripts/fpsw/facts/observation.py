"""What is known of an observation as a whole, or of all the observations of a target."""

from dataclasses import dataclass, field
from typing import Literal

from fpsw.facts.codec import NULLABLE


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A band's rest frequency as its file gives it, which may be no line's, and the source's."""

    rest_frequency_ghz: float
    redshift: float  # in LSRK, or topocentric where that is unknown
    moving: bool  # the file gives a velocity other than 0


@dataclass(frozen=True, kw_only=True)
class Observation:
    """None for what is not known."""

    source: str | None = field(default=None, metadata=NULLABLE)
    project: str | None = field(default=None, metadata=NULLABLE)
    telescope: str | None = field(default=None, metadata=NULLABLE)
    receiver: str | None = field(default=None, metadata=NULLABLE)
    obsnum: int | None = field(default=None, metadata=NULLABLE)  # or the first Green Bank scan
    scans: list[int] | None = None
    procedure: str | None = None
    simulated: bool = False
    # East longitude and latitude in degrees, and height in m.
    site: tuple[float, float, float] | None = field(default=None, metadata=NULLABLE)
    ra: float | None = field(default=None, metadata=NULLABLE)  # J2000, degrees
    dec: float | None = field(default=None, metadata=NULLABLE)
    pointed_at: tuple[float, float] | None = None  # RA and Dec, if that is not the source
    velocity: float | None = field(default=None, metadata=NULLABLE)  # km/s, of the source
    velocity_convention: str = "radio"
    velocity_frame: str = "LSRK"
    opacity: float | None = field(default=None, metadata=NULLABLE)
    air_temperature: float | None = None  # K
    frame: Literal["topocentric", "lsrk"] = "topocentric"  # of the frequencies
    frame_time: float | None = None  # Unix s at which they hold, if not in the middle of the scan
    tuned_to_ghz: list[float] = field(default_factory=list)
    lo1: float | None = None  # GHz
    lo2: float | None = None
    filter_bank: bool = False  # each channel has a gain of its own, and may hold a whole line
    chopped: bool = False  # the OFF lies on both sides, so at the source's airmass

    # From its dumps.
    label: str = ""  # names the data in messages; the same only for the same data
    start: float | None = field(default=None, metadata=NULLABLE)  # Unix s
    end: float | None = field(default=None, metadata=NULLABLE)
    lsrk_factor: float | None = field(default=None, metadata=NULLABLE)  # LSRK over its frequencies
    tunings: list[Tuning] = field(default_factory=list)
    spectrum_offset: tuple[float, float] | None = None  # of a map: arcsec east and north

    # From its calibration.
    calnum: int | None = None
    T_hot: float | None = None  # K
    T_cold: float | None = None
    scale: str = "T_A*"  # or "T_A", where no load corrects for the atmosphere

    @property
    def position(self) -> tuple[float, float] | None:
        return None if self.ra is None or self.dec is None else (self.ra, self.dec)

    @property
    def is_map(self) -> bool:
        return self.spectrum_offset is not None

    @property
    def frame_name(self) -> Literal["LSRK", "topocentric"]:
        return "LSRK" if self.frame == "lsrk" else "topocentric"

    @property
    def frame_moment(self) -> float | None:
        """Unix s at which its frequencies hold."""
        if self.start is None or self.end is None:
            return None
        return self.frame_time or (self.start + self.end) / 2
