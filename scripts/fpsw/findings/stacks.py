"""Targets."""

from fpsw.findings.record import caution, name_kinds, note, serious

MEMBER_FAILED = caution("{name} failed, and is left out.", "Its page says why.")
MEMBER_UNPLACED = caution(
    "{names:list} failed, of unknown target, and may be missing here.",
    "Mend what failed, and run again.",
)
MEMBER_WITHOUT_LSRK = caution(
    "{name} is left out. Without position, site and date it has no LSRK.", "Add those to its data."
)
_PART = "Give it a `target` of its own."
MEMBER_ELSEWHERE = caution(
    "{name} is left out. It pointed at another position than its target's.", _PART
)
MEMBER_IS_TILE = note(
    "The spectrum of {name} is of another part of the map.", "It is still in the target's cube."
)
MEMBER_REPEATS = caution(
    "{name} repeats the data of {first}, which count only once.", "Remove one of them."
)
MEMBER_OF_OTHER_DISH = caution(
    "{name} is left out where it overlaps the others. Its kelvins are not those of {dish}.",
    "Give every observation `jy_per_k` to stack them.",
)
MEMBERS_CONVERTED = caution(
    "The kelvins are those of {dish}. {names:list} came from another dish or scale, and was "
    "converted by `jy_per_k`, which holds for a source that is smaller than the beams.",
    "For a larger source, give each dish a `target` of its own.",
)
MAP_OF_OTHER_DISH = caution(
    "{name} is left out. It has another telescope or scale than {first}.", _PART
)
MAP_OF_OTHER_BEAM = caution("{name} is left out. It has another beam than {first}.", _PART)
MAP_ELSEWHERE = caution("{name} is left out. It has another place on the sky than {first}.", _PART)
STACK_TOPOCENTRIC = caution(
    "Position, site or date is unknown, so frequencies stay topocentric.", "Add those to the data."
)
MEMBERS_APART = serious(
    'The observations lie up to {arcsec:.0f}" apart, with {names:list} furthest from the rest.',
    "Set `target` to part them.",
)
SCALES_MIXED = serious(
    "Some bands are on the T_A scale and some on T_A*.", "Set `target` to part them."
)
SCALE_INCOMPLETE = note(
    "Only some observations set `{key}`, so there are no {scale}.", "Set it for all of them."
)
SETTINGS_DIFFER = note(
    "The observations differ in `{key}`. The stack has {value}.", "Set it once, for the target."
)
REDSHIFTS_DIFFER = caution(
    "The observations differ in `redshift` or `velocity`. The stack has windows that span theirs, "
    "and no redshift given.",
    "Set it once, for the target.",
)
WINDOW_RESTS_DIFFER = serious(
    "{names:list} give one line window different rest frequencies.", "Mend them."
)
REST_FREQUENCIES_DIFFER = caution(
    "The observations that see the line at {window_ghz:ghz} GHz differ in `rest_frequency`, so it "
    "has no redshift.",
    "Give it one under `line_windows`.",
)
_EXCLUDE = "Check pointing and calibration, and give a bad observation `exclude: true`."
_FLUXES = "{names:list} gave {fluxes_k_km_s:list±} K km/s"
ALL_FLUXES_DISAGREE = serious(
    "The observations disagree on the flux of {line}: " + _FLUXES + ".", _EXCLUDE
)
FLUXES_DISAGREE = serious(
    "Not all observations agree on the flux of {line}: " + _FLUXES + ", and the rest "
    "{rest_k_km_s:±}. All are in the stack.",
    _EXCLUDE,
)
_APART = (
    "Its flux of {line} is {flux_k_km_s:±} K km/s, which is {sigmas:+.1f} sigma from the other "
    "observations of {target}."
)
OUTLIER_IN_STACK = serious(_APART + " So much is no chance.", _EXCLUDE)
DIFFERS_FROM_STACK = serious(
    _APART,
    "Check its pointing and calibration. Up to 3 sound observations in 1,000 differ as much.",
)
DIFFERS_FROM_PARTNER = serious(_APART + " There are too few to tell which is right.", _EXCLUDE)
NOISIER_THAN_STACK = caution(
    "In equal time, its noise is {ratio:.1f} times that of the usual observation of {target}. The "
    "stack weighs it accordingly.",
    "Check its weather and calibration, which are less sure under a poor sky.",
)
FLUXES_SCATTER = serious(
    "The observations' fluxes of {line} scatter {ratio:.1f} times their errors, as from "
    "calibration. The stack's error is too small by that factor.",
    "Raise it by as much.",
)
NOT_AVERAGING_DOWN = serious(
    "The line-free channels of band {band} scatter {ratio:.1f} times their errors: something in "
    "the observations does not average down.",
    "Look at the figure of noise against time, and raise the errors by as much.",
)
NOISE_SHARED = serious(
    "{one} and {other} overlap in time and share their noise (correlation {correlation:.2f}). If "
    "they share dumps, the stack's errors are too small.",
    "Exclude one.",
)

name_kinds(globals())
