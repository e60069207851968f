"""Reading the neutral layout: what a file leaves unsaid, and what is unlikely in it."""

from fpsw.findings.record import Kind, Severity

DECLARE_TIME = 'Give it `units`, such as "days since 1858-11-17" or "ms".'
DECLARE_STATES = (
    'Say what its codes mean, as with flag_values = [0, 1] and flag_meanings = "off on".'
)
ONE_UNIT = "Give both in one unit and per unit time, or give each its `units`."

EPOCH_GUESSED = Kind(
    "epoch_guessed",
    Severity.CAUTION,
    "`time` does not say what it counts from, and was taken as {count}, which puts the scan at "
    "{date} UTC.",
    DECLARE_TIME,
)
TIME_NO_DATE = Kind(
    "time_no_date",
    Severity.CAUTION,
    "`time` is no date in {dumps:#dump}, and is not used there.",
    "Correct those times.",
)
TIME_CONSTANT = Kind(
    "time_constant",
    Severity.CAUTION,
    "`time` is the same in every dump.",
    "If it was rounded, as by float32, write it again as float64.",
)
EXPOSURE_UNLIKE_STEP = Kind(
    "exposure_unlike_step",
    Severity.CAUTION,
    "`time` steps by {step_s:.3g} s from dump to dump, but `exposure` is {exposure_s:.3g} s.",
    "Give both their `units`, and each dump its own exposure.",
)
DUMPS_SORTED = Kind(
    "dumps_sorted",
    Severity.NOTE,
    "The dumps were not in the order of `time`, and were sorted by it.",
    "Nothing need be done.",
)
TIME_RUNS_BACKWARDS = Kind(
    "time_runs_backwards",
    Severity.CAUTION,
    "`time` runs backwards in places. The dumps were taken in the file's order.",
    "Check that they were observed in that order.",
)
STATE_UNDECLARED = Kind(
    "state_undeclared",
    Severity.SERIOUS,
    "`state` is {value:g} in {dumps} dumps, which are left out: 1 was taken for ON and 0 for OFF.",
    DECLARE_STATES,
)
FLAGS_NOT_APPLIED = Kind(
    "flags_not_applied",
    Severity.SERIOUS,
    "The variable `{name}` is not applied.",
    "Set the samples that it flags to NaN.",
)

FREQUENCY_MAY_BE_MHZ = Kind(
    "frequency_may_be_mhz",
    Severity.SERIOUS,
    "`frequency` has no `units`, and {frequency:.0f} may be MHz. It was taken as GHz.",
    "Give it `units`.",
)
WIDTH_IS_RESOLUTION = Kind(
    "width_is_resolution",
    Severity.CAUTION,
    "`channel_width` is {ratio:.3g} times the spacing of the channels, and so was taken for their "
    "resolution. Flux is summed over the spacing.",
    "Drop it, or give the spacing.",
)
WIDTHS_UNEVEN = Kind(
    "widths_uneven",
    Severity.CAUTION,
    "By `channel_width`, some channels overlap or leave slits. Flux is summed over the spacing.",
    "Correct it, or drop it.",
)
FRAME_ASSUMED = Kind(
    "frame_assumed",
    Severity.SERIOUS,
    "`VELDEF` is {veldef}, but the frequencies were taken as topocentric.",
    "Say which they are with the attribute `frame`.",
)
REST_FREQUENCY_UNUSABLE = Kind(
    "rest_frequency_unusable", Severity.CAUTION, "No line is named by the file.", "{fault}"
)
ATTRIBUTE_IMPOSSIBLE = Kind(
    "attribute_impossible",
    Severity.CAUTION,
    "`{name}` has no possible value or unit, and is not recorded.",
    "Correct it, or drop it.",
)

HOT_LOAD_TOO_BRIGHT = Kind(
    "hot_load_too_bright",
    Severity.SERIOUS,
    "`hot` is {ratio:.3g} times `power`, which makes T_sys {t_sys_k:.2g} K, better than any "
    "receiver.",
    ONE_UNIT,
)
T_SYS_UNLIKELY = Kind(
    "t_sys_unlikely",
    Severity.SERIOUS,
    "`t_sys` is {t_sys_k:.3g} K, unlike any receiver's.",
    "Check its unit.",
)

OFFSETS_WITHOUT_BEAM = Kind(
    "offsets_without_beam",
    Severity.CAUTION,
    "`dx` and `dy` are not used, as there is no `beam`.",
    "Give it, in arcsec.",
)
COORDINATE_ALONE = Kind(
    "coordinate_alone",
    Severity.CAUTION,
    "`{name}` lacks its other coordinate, and is not used.",
    "Give both.",
)
ANGLES_MAY_BE_RADIANS = Kind(
    "angles_may_be_radians",
    Severity.SERIOUS,
    "`{longitude}` and `{latitude}` were taken as degrees where they have no unit, but are small "
    "enough to be radians or hours.",
    'Give their unit, as in "0.566 rad" or "0.566 deg".',
)
SITE_AT_SEA = Kind(
    "site_at_sea",
    Severity.SERIOUS,
    "`{longitude}` and `{latitude}` are 0, which is at sea.",
    "Correct them.",
)
BELOW_HORIZON = Kind(
    "below_horizon",
    Severity.SERIOUS,
    "By `ra`, `dec`, `site_longitude`, `site_latitude` and `time`, the source was {depth_deg:.0f} "
    "degrees below the horizon, so the shift to LSRK is in doubt.",
    "Angles must be degrees or say their unit, longitude must count east, and time must be UTC.",
)
