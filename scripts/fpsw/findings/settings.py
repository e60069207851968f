"""Settings."""

from fpsw.findings.record import caution, name_kinds, note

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
