"""The neutral layout."""

from fpsw.findings.record import caution, name_kinds, note, serious

DECLARE_TIME = 'Give it `units`, such as "days since 1858-11-17" or "ms".'
DECLARE_STATES = (
    'Say what its codes mean, as with flag_values = [0, 1] and flag_meanings = "off on".'
)
ONE_UNIT = "Give both in one unit and per unit time, or give each its `units`."

EPOCH_GUESSED = caution(
    "`time` does not say what it counts from, and was taken as {count}, which puts the scan at "
    "{date} UTC.",
    DECLARE_TIME,
)
TIME_NO_DATE = caution(
    "`time` is no date in {dumps:#dump}, and is not used there.", "Correct those times."
)
TIME_CONSTANT = caution(
    "`time` is the same in every dump.",
    "If it was rounded, as by float32, write it again as float64.",
)
EXPOSURE_UNLIKE_STEP = caution(
    "`time` steps by {step_s:.3g} s from dump to dump, but `exposure` is {exposure_s:.3g} s.",
    "Give both their `units`, and each dump its own exposure.",
)
DUMPS_SORTED = note(
    "The dumps were not in the order of `time`, and were sorted by it.", "Nothing need be done."
)
TIME_RUNS_BACKWARDS = caution(
    "`time` runs backwards in places. The dumps were taken in the file's order.",
    "Check that they were observed in that order.",
)
STATE_UNDECLARED = serious(
    "`state` is {value:g} in {dumps} dumps, which are left out: 1 was taken for ON and 0 for OFF.",
    DECLARE_STATES,
)
FLAGS_NOT_APPLIED = serious(
    "The variable `{name}` is not applied.", "Set the samples that it flags to NaN."
)

FREQUENCY_MAY_BE_MHZ = serious(
    "`frequency` has no `units`, and {frequency:.0f} may be MHz. It was taken as GHz.",
    "Give it `units`.",
)
WIDTH_IS_RESOLUTION = caution(
    "`channel_width` is {ratio:.3g} times the spacing of the channels, and so was taken for their "
    "resolution. Flux is summed over the spacing.",
    "Drop it, or give the spacing.",
)
WIDTHS_UNEVEN = caution(
    "By `channel_width`, some channels overlap or leave slits. Flux is summed over the spacing.",
    "Correct it, or drop it.",
)
FRAME_ASSUMED = serious(
    "`VELDEF` is {veldef}, but the frequencies were taken as topocentric.",
    "Say which they are with the attribute `frame`.",
)
REST_FREQUENCY_UNUSABLE = caution("No line is named by the file.", "{fault}")
ATTRIBUTE_IMPOSSIBLE = caution(
    "`{name}` has no possible value or unit, and is not recorded.", "Correct it, or drop it."
)

HOT_LOAD_TOO_BRIGHT = serious(
    "`hot` is {ratio:.3g} times `power`, which makes T_sys {t_sys_k:.2g} K, better than any "
    "receiver.",
    ONE_UNIT,
)
T_SYS_UNLIKELY = serious("`t_sys` is {t_sys_k:.3g} K, unlike any receiver's.", "Check its unit.")

OFFSETS_WITHOUT_BEAM = caution(
    "`dx` and `dy` are not used, as there is no `beam`.", "Give it, in arcsec."
)
COORDINATE_ALONE = caution("`{name}` lacks its other coordinate, and is not used.", "Give both.")
ANGLES_MAY_BE_RADIANS = serious(
    "`{longitude}` and `{latitude}` were taken as degrees where they have no unit, but are small "
    "enough to be radians or hours.",
    'Give their unit, as in "0.566 rad" or "0.566 deg".',
)
SITE_AT_SEA = serious("`{longitude}` and `{latitude}` are 0, which is at sea.", "Correct them.")
BELOW_HORIZON = serious(
    "By `ra`, `dec`, `site_longitude`, `site_latitude` and `time`, the source was {depth_deg:.0f} "
    "degrees below the horizon, so the shift to LSRK is in doubt.",
    "Angles must be degrees or say their unit, longitude must count east, and time must be UTC.",
)

name_kinds(globals())
