"""Settings that do less than they ask for."""

from fpsw.findings.record import Kind, Severity

NO_EFFECT = Kind("no_effect", Severity.NOTE, "`{setting}` has no effect: {why}.", "Remove it.")
RANK_CAPPED = Kind(
    "rank_capped",
    Severity.NOTE,
    "`drift_rank: {asked}` is capped at {rank}, the most that these dumps and channels allow.",
    "Lower it, or use `auto`.",
)
WIDTH_CAPPED = Kind(
    "width_capped",
    Severity.NOTE,
    "`{key}: {asked_km_s:g}` is capped at about {most_km_s:.0f} km/s, 1/{parts:.0f} of the band.",
    "Lower it.",
)
WINDOW_EMPTY = Kind(
    "window_empty",
    Severity.CAUTION,
    "The line window {window_ghz} GHz holds no channel.",
    "Give it in GHz as observed, and at least a channel wide.",
)
FRAME_OUT_OF_REACH = Kind(
    "frame_out_of_reach",
    Severity.CAUTION,
    "Velocities are {frame}, not as `velocity_system` asks: the source's position, the site or "
    "the date is unknown.",
    "Add those to the data.",
)
BINS_TOO_FINE = Kind(
    "bins_too_fine",
    Severity.NOTE,
    "`rebin: {km_s:g}` is finer than the channels of band {band}, which is not rebinned.",
    "Use {least_km_s:g} km/s or more.",
)
