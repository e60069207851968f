"""Settings."""

from fpsw.findings.record import caution, name_kinds, note, serious

NO_EFFECT = note("`{setting}` has no effect: {why}.", "Remove it.")
NO_EFFECT_WITHOUT = note(
    "`{setting}` has no effect without {needed}.", "Supply that, or remove `{setting}`."
)
REBIN_IS_OF_CAMPAIGNS = note(
    "`rebin` has no effect: it is for a campaign's averages and stacks.",
    "Call fpsw.rebin on this result.",
)
RANK_CAPPED = note(
    "`drift_rank: {asked}` is capped at {rank}, the most that these dumps and channels allow.",
    "Lower it, or use `auto`.",
)
WIDTH_CAPPED = note(
    "`{key}: {asked_km_s:g}` is capped at about {most_km_s:.0f} km/s, 1/{parts:.0f} of the band.",
    "Lower it.",
)
WINDOW_EMPTY = caution(
    "The line window {window_ghz} GHz holds no channel.",
    "Give it in GHz as observed, and at least a channel wide.",
)
RANGES_MISS_BOARD = caution(
    "`baseline_ranges` has {channels:#channel} in {band_ghz:ghz} GHz outside the declared windows, "
    "and the baseline needs {needed}. It is fitted to all line-free channels instead.",
    "Add or widen a range in this band, in GHz as observed, or lower `baseline`.",
)
RANGES_MEET_WINDOW = note(
    "`baseline_ranges` reaches into the declared window {window_ghz:ghz} GHz, which is kept out of "
    "the fit.",
    "Narrow the range or the window.",
)
RANGES_HOLD_LINE = serious(
    "`baseline_ranges` holds part of the line found at {centre_ghz:.4f} GHz, which bends the "
    "baseline and so changes the fluxes.",
    "End the range further from it, or declare its window.",
)
RANGES_NOT_IN_CUBE = note(
    "`baseline_ranges` holds for this map's spectrum, and has no effect on its cube.",
    "To keep emission out of the cube's baseline, declare its window.",
)
FRAME_OUT_OF_REACH = caution(
    "Velocities are {frame}, not as `velocity_system` asks: the source's position, the site or "
    "the date is unknown.",
    "Add those to the data.",
)
BINS_TOO_FINE = note(
    "`rebin: {km_s:g}` is finer than the channels of band {band}, which is not rebinned.",
    "Use {least_km_s:g} km/s or more.",
)

# Of a campaign as a whole.

NO_EFFECT_IN_CAMPAIGN = note("{place}: " + NO_EFFECT.cause, NO_EFFECT.cure)
T_ATM_OVERRIDDEN = note(
    "{place}: `T_atm` is overridden in {observations:list}, by the weather reading that "
    "`fpsw init` wrote.",
    "For it to apply, delete the line `T_atm` from their YAML in observations/.",
)
_UNOBSERVED = "config.yaml: no observation has the target {target}."
TARGET_UNOBSERVED = note(_UNOBSERVED, "Check its spelling.")
TARGET_MISSPELT = note(_UNOBSERVED, "Did you mean {likeliest}? If so, correct it.")
TARGET_UNPLACED = note(_UNOBSERVED, "Mend {observation}, which may be of it.")

name_kinds(globals())
