"""The typed model of an observation's settings. docs/settings.md describes each key."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fpsw.errors import FpswError
from fpsw.settings.values import (
    HALF_THE_SKY,
    AirKelvin,
    Arcsec,
    BaselineChoice,
    Board,
    Cosmology,
    Count,
    CountOrAuto,
    EdgeTrim,
    Ghz,
    GhzPair,
    GhzRange,
    GhzRanges,
    GuardWidth,
    Listed,
    Obsnum,
    Positive,
    Redshift,
    ScanRanges,
    SkyOffset,
    Species,
    TimeRanges,
    Utc,
    Velocity,
    VelocityRange,
    VelocitySystem,
    WidthKmS,
    WidthOrAuto,
    listed_pairs,
)


class _Strict(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        names = {name.lower(): name for name in cls.model_fields}
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key).lower(), names, 1, 0.5)
                known = ", ".join(cls.model_fields)
                known += ". Those for your own rules go under `user`" * ("user" in names)
                cure = f"Did you mean `{names[close[0]]}`?" if close else f"Keys here: {known}"
                raise ValueError(f"unknown key `{key}`. {cure}")
        return data


class LineWindow(_Strict):
    window: GhzRange
    rest_frequency: Ghz | None = None
    name: str | None = None


class Injection(_Strict):
    peak: float = Field(default=0.002, ge=1e-9, le=50)
    fwhm: WidthKmS = 300.0
    count: int = Field(default=8, ge=1, le=200)


def _line_windows(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"window": item} for item in listed_pairs(value)]


def _lower_case(value: Any) -> Any:
    return str(value).strip().lower()


def _switch(value: Any) -> Any:
    word = str(value).lower()
    return (
        {} if word in ("true", "yes", "on") else None if word in ("false", "no", "off") else value
    )


class BoardSettings(_Strict):
    """What one board may set for itself."""

    T_atm: AirKelvin = 273.0
    r: CountOrAuto = "auto"
    k: CountOrAuto = "auto"
    w: CountOrAuto = "auto"
    sparse_id: Literal["psw", "elementwise"] = "psw"
    emission_only: bool = False
    drift_rank: CountOrAuto = "auto"
    reference: Annotated[Literal["auto", "plain"], BeforeValidator(_lower_case)] = "auto"
    flag_frequencies: GhzRanges = []
    flag_times: TimeRanges = []
    flag_scans: ScanRanges = []
    frequency_axis: GhzPair | None = None
    edge_trim: EdgeTrim = "auto"
    t_sys: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None  # the Sun at metre waves
    beam: Arcsec | None = None


class Settings(BoardSettings):
    obsnum: Obsnum | None = None
    calnum: Obsnum | None = None
    session: Annotated[str, Field(min_length=1)] | None = None
    scans: ScanRanges = []
    start: Utc | None = None
    channels: Count | None = None
    swap_beams: bool | None = None
    power_steps: Annotated[Literal["auto", "gain", "sky"], BeforeValidator(_lower_case)] = "auto"
    blank_pixels: bool = False
    input: str | None = None
    boards: Annotated[list[Board], Listed, Field(min_length=1)] | None = None
    ignore_files: Annotated[list[str], Listed] = []
    lo1: Ghz | None = None
    lo2: Ghz | None = None

    bin: Count | None = None
    spike_sigma: float = Field(default=7.0, ge=0, le=1e9)
    max_offset: float = Field(default=2.0, ge=0, le=HALF_THE_SKY)
    source_radius: float = Field(default=0.0, ge=0, le=HALF_THE_SKY)

    calibration: Literal["auto", "hot", "two_load", "two_load_sky", "t_sky", "t_sys"] = "auto"
    cmb: bool = False
    T_hot: AirKelvin | None = None
    T_cold: Annotated[float, Field(gt=0, le=400)] | None = None

    tolerance: Positive = 1e-3
    max_iterations: int = Field(default=100, ge=1, le=100_000)  # hours, at `bin: 1`
    weighting: Literal["variance", "uniform"] = "variance"

    baseline: BaselineChoice = "auto"
    line_windows: Annotated[list[LineWindow], BeforeValidator(_line_windows)] = []
    rest_frequency: Ghz | None = None
    redshift: Redshift | None = None
    velocity: Velocity | None = None
    velocity_system: VelocitySystem = "LSRK radio"
    line_width: WidthOrAuto = "auto"
    species: Species | None = None
    extra_lines: dict[Annotated[str, Field(min_length=1)], Ghz] = {}
    false_alarm: float = Field(default=0.01, ge=0, le=0.5)
    max_line_width: WidthKmS = 1000.0
    guard_width: GuardWidth = "auto"

    cube: bool = True
    pixel_size: Arcsec | None = None
    pointing_offset: SkyOffset = (0.0, 0.0)
    cube_velocities: VelocityRange | None = None
    cube_axes: Annotated[Literal["equatorial", "galactic"], BeforeValidator(_lower_case)] = (
        "equatorial"
    )
    inject: Annotated[Injection | None, BeforeValidator(_switch)] = None
    target: Annotated[str, Field(min_length=1)] | None = None
    exclude: bool = False
    jy_per_k: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None  # from 2 km across to a horn
    beam_efficiency: Annotated[float, Field(ge=0.01, le=1)] | None = None
    cosmology: Cosmology = "Planck18"
    rebin: WidthKmS | None = None
    plots: Annotated[Literal["all", "summary", "none"], BeforeValidator(_lower_case)] = "all"
    plot_formats: Annotated[list[Literal["png", "pdf"]], Listed] = ["png"]
    per_board: dict[Board, BoardSettings] = {}

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if 0 < self.spike_sigma < 5:
            raise ValueError("`spike_sigma` below 5 would clip noise. Use 5 or more, or 0")
        if self.redshift is not None and self.velocity is not None:
            raise ValueError("`redshift` and `velocity` say the same thing. Keep one")
        return self

    def for_board(self, board: int) -> Self:
        own = self.per_board.get(board)
        keys = own.model_fields_set & vars(self).keys() if own else ()
        return self.model_copy(update={key: getattr(own, key) for key in keys})

    def only(self, keys: Iterable[str]) -> Self:
        """A copy on which other keys raise, so that no stage uses one its rule does not track."""
        copy = self.model_copy()
        for key in vars(self).keys() - {*keys, "per_board"}:
            del vars(copy)[key]
        return copy

    def dump(self, keys: Iterable[str] | None = None) -> dict[str, Any]:
        """Plain JSON values of `keys`, with the boards' own values of the same."""
        chosen = set(type(self).model_fields if keys is None else keys) - {"per_board"}
        own = {
            str(board): values
            for board, settings in sorted(self.per_board.items())
            if (values := settings.model_dump(mode="json", include=chosen, exclude_unset=True))
        }
        return self.model_dump(mode="json", include=chosen) | ({"per_board": own} if own else {})


class Config(_Strict):
    archive: str | None = None
    job_minutes: float = Field(default=10.0, ge=0, le=1e6)
    defaults: dict[str, Any] = {}
    targets: dict[Annotated[str, Field(min_length=1)], dict[str, Any]] = {}
    user: Any = None  # for the rules that a user adds


Model = TypeVar("Model", bound=_Strict)


def checked(model: type[Model], values: Mapping[str, Any], origin: object) -> Model:
    """Validate, and word any fault for the person who wrote `origin`."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        faults = dict.fromkeys(_worded(fault) for fault in error.errors()[:3])
        raise FpswError(f"{origin}: {' '.join(faults)}") from None


def _worded(fault: Mapping[str, Any]) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    message += "" if message.endswith("?") else "."
    key = ".".join(part for part in fault["loc"] if isinstance(part, str) and "[" not in part)
    if isinstance(fault["input"], dict):
        return f"in `{key}`: {message}" if key else message
    return f"`{key}: {str(fault['input'])[:60]}`: {message}"
