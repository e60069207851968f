"""The typed model of an observation's settings. Its docstrings are the manual's page of them."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fpsw.arrays import C_KM_S
from fpsw.errors import BadSetting, kind_of
from fpsw.settings.values import (
    HALF_THE_SKY,
    AirKelvin,
    Arcsec,
    BaselineChoice,
    Board,
    ChannelRanges,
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
    PixelNumbers,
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


class _UnknownKey(BadSetting, ValueError):
    """pydantic adds the place only to a ValueError."""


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
                raise _UnknownKey(f"unknown key `{key}`. {cure}", f"unknown {key}")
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


def _ranges(value: Any) -> Any:
    """In any form that `line_windows` takes."""
    return [item.get("window") for item in _line_windows(value)]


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
    """The temperature of the atmosphere and the load, in K. SEQUOIA and the 1 mm receiver have 280,
    and other files may give their own."""
    r: CountOrAuto = "auto"
    """The rank of the drift, its time mean aside."""
    k: CountOrAuto = "auto"
    """The number of channels in the mask, or of elements with `sparse_id: elementwise`."""
    w: CountOrAuto = "auto"
    """The length of the median filter in channels, or 0 for none."""
    sparse_id: Literal["psw", "elementwise"] = "psw"
    """`psw` masks whole channels, as the paper does. `elementwise` is the original GoDec."""
    emission_only: bool = False
    """Masks only emission, as the `b4r` package does."""
    drift_rank: CountOrAuto = "auto"
    """The number of drift modes that are removed from `unbiased`."""
    reference: Annotated[Literal["auto", "plain"], BeforeValidator(_lower_case)] = "auto"
    """`auto` [takes out the OFF's noise](../method/reference.md). `plain` uses the OFF as it was
    observed."""
    flag_frequencies: GhzRanges = []
    """Ranges to leave out, as in `[[130.5, 130.6]]`."""
    flag_channels: ChannelRanges = []
    """Raw channels to leave out, as in `[512, [1020, 1030]]`. They count from 0 in the order of the
    file, whatever `bin` is, and a range has both its ends."""
    flag_times: TimeRanges = []
    """Ranges to leave out, in seconds from the first dump or in UTC, as in `[[0, 30]]`."""
    flag_scans: ScanRanges = []
    """Scans to leave out, as in `[3, [10, 14]]`. For Green Bank they are scan numbers, and for B4R
    its `scancount`. Otherwise they count the changes of position from 0."""
    frequency_axis: GhzPair | None = None
    """The frequencies of the first and the last raw channel, in place of the computed axis."""
    edge_trim: EdgeTrim = "auto"
    """The share of the band to drop at each end, as in `0.1` or `[0.1, 0.05]`. `auto` drops edges
    that roll off."""
    t_sys: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None  # the Sun at metre waves
    """A system temperature in K, which calibrates in place of any load or noise diode."""
    beam: Arcsec | None = None
    """The FWHM of the beam in arcsec, in place of the data's."""


class Settings(BoardSettings):
    """Each observation has a YAML file in the campaign's folder `observations`, whose name becomes
    that of its results. Only the key that names its data is required.

    ```yaml
    obsnum: 86890
    line_windows:
      - {window: [129.4, 129.9], name: CO(4-3), rest_frequency: 461.040768}
    per_board:
      2: {flag_frequencies: [130.5, 130.6]}
    ```

    The same keys may stand in `config.yaml`, under `defaults` or under a name in `targets`. A
    board's own value overrides the observation's, which overrides the target's, and that overrides
    `defaults`. Keys marked • may be set under `per_board`.

    Frequencies are in GHz as observed. Velocities and widths are in km/s.
    """

    obsnum: Obsnum | None = None
    """The LMT scan."""
    calnum: Obsnum | None = None
    """The calibration scan, in place of the one that fpsw would choose."""
    session: Annotated[str, Field(min_length=1)] | None = None
    """A Green Bank session, by its `PROJID`."""
    scans: ScanRanges = []
    """The session's scans, as in `[6, 7, [10, 19]]`. Either scan of a pair names both."""
    start: Utc | None = None
    """The UTC of the first scan. It is needed only where scan numbers repeat."""
    channels: Count | None = None
    """The number of channels. It is needed only where the scans have several."""
    swap_beams: bool | None = None
    """Exchanges ON and OFF in the feeds that nod. If it is unset, the data decide."""
    power_steps: Annotated[Literal["auto", "gain", "sky"], BeforeValidator(_lower_case)] = "auto"
    """Whether a change of power since a Green Bank load is the `gain`'s or the `sky`'s."""
    blank_pixels: bool = False
    """Also reduces the SEQUOIA pixels that are off the source."""
    input: str | None = None
    """A file or folder of SDFITS, a DEMS file, or a file in the [neutral layout](neutral.md). It
    needs no archive."""
    boards: Annotated[list[Board], Listed, Field(min_length=1)] | None = None
    """The boards to reduce. The default is all, or for SEQUOIA those on the source."""
    drop_pixels: PixelNumbers = []
    """SEQUOIA pixels to leave out of both banks, by the LMT's numbers from 0, as in `[13]`."""
    ignore_files: Annotated[list[str], Listed] = []
    """Names or patterns of archive files to pass over."""
    lo1: Ghz | None = None
    """B4R's first local oscillator, if the log is lost or wrong."""
    lo2: Ghz | None = None
    """B4R's second local oscillator, likewise."""

    bin: Count | None = None
    """The number of raw channels to average. The default is 256 for B4R, and else as many as leave
    at most 32,768 channels."""
    spike_sigma: float = Field(default=7.0, ge=0, le=1e9)
    """The threshold for [spikes, spurs and bursts](../method/vetting.md). 0 turns that flagging
    off, and keeps bad cycles too."""
    max_offset: float = Field(default=2.0, ge=0, le=HALF_THE_SKY)
    """The rms arcsec by which an LMT dump may miss the source. 0 ignores the log's pointing."""
    source_radius: float = Field(default=0.0, ge=0, le=HALF_THE_SKY)
    """How far from the centre emission may reach, in arcsec. Slews, and the dumps of a map without
    a reference, count as sky from 1.6 beams beyond it."""

    calibration: Literal["auto", "hot", "two_load", "two_load_sky", "t_sky", "t_sys"] = "auto"
    """`hot`, `two_load`, `two_load_sky`, `t_sky` or `t_sys`: [the form of the
    calibration](../method/spectra.md#calibration). `auto` follows the data."""
    cmb: bool = False
    """Allows for the CMB in the temperature scale."""
    T_hot: AirKelvin | None = None
    """The temperature of the warmer of two loads in K, in place of the file's."""
    T_cold: Annotated[float, Field(gt=0, le=400)] | None = None
    """That of the colder one."""

    tolerance: Positive = 1e-3
    """GoDec stops when its spectrum moves by less than this share of its scatter."""
    max_iterations: int = Field(default=100, ge=1, le=100_000)  # hours, at `bin: 1`
    """It stops after so many iterations at the latest."""
    weighting: Literal["variance", "uniform"] = "variance"
    """How `conventional` and `godec` average their dumps: by `variance` or `uniform`. DESHIMA has
    `uniform`."""

    baseline: BaselineChoice = "auto"
    """`auto` learns the baseline of `unbiased`, and takes a straight one from `conventional`. A
    polynomial order takes that from both. `none` takes nothing from `conventional`."""
    baseline_ranges: Annotated[list[GhzRange], BeforeValidator(_ranges)] = []
    """The only [ranges in which the baseline is fitted](../how-to/lines.md#fit-a-baseline-by-hand),
    as in `[[129.1, 129.5], [130.0, 130.4]]`."""
    line_windows: Annotated[list[LineWindow], BeforeValidator(_line_windows)] = []
    """Your own windows, each as `[low, high]` or as `{window, name, rest_frequency}`."""
    rest_frequency: Ghz | None = None
    """The rest frequency of every line that has none of its own."""
    redshift: Redshift | None = None
    """The source's redshift in LSRK. It [declares every listed
    line](../how-to/lines.md#declare-them) in the bands."""
    velocity: Velocity | None = None
    """The same as a radio velocity in LSRK."""
    velocity_system: VelocitySystem = "LSRK radio"
    """The frame and convention of the velocities that are reported: `LSRK`, `LSRD` or
    `barycentric`, and `radio`, `optical` or `relativistic`."""
    line_width: WidthOrAuto = "auto"
    """The full width of a listed line's window."""
    species: Species | None = None
    """The [species or lines](line-list.md) to use, as in `[CO, HCN]`. The default is all."""
    extra_lines: dict[Annotated[str, Field(min_length=1)], Ghz] = {}
    """Your own rest frequencies by name, as in `{HN13C(1-0): 87.09085}`."""
    false_alarm: float = Field(default=0.01, ge=0, le=0.5)
    """The chance that the search finds a false line in one spectrum or cube. 0 accepts no line."""
    max_line_width: WidthKmS = 1000.0
    """The widest FWHM that is searched for, up to a quarter of the band. DESHIMA has 3000."""
    guard_width: GuardWidth = "auto"
    """A channel's baseline is [not taken from nearer than
    this](../method/model.md#the-unbiased-spectrum). DESHIMA has 1500."""

    cube: bool = True
    """Makes [a cube](../how-to/maps.md) if the observation is a map."""
    pixel_size: Arcsec | None = None
    """The cube's pixel in arcsec. The default is a third of the beam."""
    pointing_offset: SkyOffset = (0.0, 0.0)
    """Arcsec east and north that are added to every position of a map."""
    cube_scale: Positive = 1.0
    """Multiplies the kelvins of a map's cube, to bring it to the scale of other nights."""
    cube_velocities: VelocityRange | None = None
    """The range of velocities that the cube keeps, in the `velocity_system`."""
    cube_axes: Annotated[Literal["equatorial", "galactic"], BeforeValidator(_lower_case)] = (
        "equatorial"
    )
    """The cube's coordinates: `equatorial` or `galactic`."""
    inject: Annotated[Injection | None, BeforeValidator(_switch)] = None
    """Adds simulated lines, and reports how much of them comes back. Give `true`, or `{peak: 0.002,
    fwhm: 300, count: 8}` with the peak in K."""
    target: Annotated[str, Field(min_length=1)] | None = None
    """The name under which observations are stacked. The default is the source in the data."""
    exclude: bool = False
    """Leaves the observation out of its target, though it is still reduced."""
    jy_per_k: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None  # from 2 km across to a horn
    """The telescope's gain, which adds Jy. B4R has no published gain, but an aperture efficiency of
    46 % gives about 3.1."""
    beam_efficiency: Annotated[float, Field(ge=0.01, le=1)] | None = None
    """Adds T_mb to spectra and lines."""
    cosmology: Cosmology = "Planck18"
    """For L′: one of astropy's by name, or a flat one as `{H0: 70, Om0: 0.3}`."""
    rebin: WidthKmS | None = None
    """Also writes and draws averages and stacks in bins of this width."""
    plots: Annotated[Literal["all", "summary", "none"], BeforeValidator(_lower_case)] = "all"
    """`all`, `summary` for only the spectra and maps, or `none`."""
    plot_formats: Annotated[list[Literal["png", "pdf"]], Listed] = ["png"]
    """Add `pdf` to get every figure in both kinds of file, and not only a target's spectrum."""
    keep_intermediates: bool = True
    """`false` [frees the intermediate stores](../how-to/campaigns.md#free-the-disk) as soon as the
    observation is done."""
    per_board: dict[Board, BoardSettings] = {}
    """Settings of single boards, by their number."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if 0 < self.spike_sigma < 5:
            raise ValueError("`spike_sigma` below 5 would clip noise. Use 5 or more, or 0")
        if self.redshift is not None and self.velocity is not None:
            raise ValueError("`redshift` and `velocity` say the same thing. Keep one")
        return self

    @property
    def source_redshift(self) -> float | None:
        """As `redshift` or `velocity` gives it."""
        return self.redshift if self.velocity is None else self.velocity / (C_KM_S - self.velocity)

    @property
    def polynomial_order(self) -> int | None:
        """Of the baseline that `conventional` loses."""
        return 1 if self.baseline == "auto" else None if self.baseline == "none" else self.baseline

    @property
    def given_baseline_ranges(self) -> list[tuple[float, float]]:
        """None in a result that does not record the key, as that of a cube or an earlier fpsw."""
        return getattr(self, "baseline_ranges", [])

    @classmethod
    def recorded(cls, values: Mapping[str, Any]) -> Self:
        """From a `dump`, with only its keys. The bounds on typed numbers do not bind the data's."""
        numbers = {key: value for key, value in values.items() if isinstance(value, int | float)}
        checked = cls.model_validate({key: values[key] for key in values.keys() - numbers.keys()})
        return checked.model_copy(update=numbers).only(values)

    def including(self, other: "Settings", keys: Iterable[str]) -> Self:
        """With those keys of `other`, and its boards' values of the same."""
        values, added = self.dump(), other.dump(keys)
        boards = values.get("per_board", {})
        for board, its in added.get("per_board", {}).items():
            boards[board] = boards.get(board, {}) | its
        return self.recorded(values | added | {"per_board": boards})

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
        chosen = set(vars(self) if keys is None else keys) - {"per_board"}
        own = {
            str(board): values
            for board, settings in sorted(self.per_board.items())
            if (values := settings.model_dump(mode="json", include=chosen, exclude_unset=True))
        }
        return self.model_dump(mode="json", include=chosen) | ({"per_board": own} if own else {})


class Config(_Strict):
    """Numbers are decimal however they are typed, so `075012` is 75012. A key without a value is
    left unset. Unknown or repeated keys are refused, and so are values that look like Celsius or
    MHz. The files may be in UTF-8 or UTF-16, and may not use YAML's merge key `<<`.

    A name with characters that a shell would take for syntax gets a folder with `_` in their place.
    """

    archive: str | None = None
    """The folder of the raw data. Relative paths start at the campaign's folder."""
    job_minutes: float = Field(default=10.0, ge=0, le=1e6)
    """The length of a [cluster job](../how-to/install.md#run-on-slurm). 0 gives each observation a
    job of its own."""
    defaults: dict[str, Any] = {}
    """Settings for every observation."""
    targets: dict[Annotated[str, Field(min_length=1)], dict[str, Any]] = {}
    """Settings by the name of a target."""
    user: Any = None
    """Anything, for [rules of your own](../how-to/extend.md#snakemake-rules)."""


Model = TypeVar("Model", bound=_Strict)


def checked(model: type[Model], values: Mapping[str, Any], origin: object) -> Model:
    """Validate, and word any fault for the person who wrote `origin`."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        faults = {_worded(fault): _kind(fault) for fault in error.errors()[:3]}
        raise BadSetting(f"{origin}: {' '.join(faults)}", ", ".join(faults.values())) from None


def _key(fault: Mapping[str, Any]) -> str:
    return ".".join(part for part in fault["loc"] if isinstance(part, str) and "[" not in part)


def _kind(fault: Mapping[str, Any]) -> str:
    raised = fault.get("ctx", {}).get("error")
    return f"{_key(fault)} {kind_of(raised) if raised else fault['type']}".strip()


def _worded(fault: Mapping[str, Any]) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    message += "" if message.endswith("?") else "."
    key = _key(fault)
    if isinstance(fault["input"], dict):
        return f"in `{key}`: {message}" if key else message
    return f"`{key}: {str(fault['input'])[:60]}`: {message}"
