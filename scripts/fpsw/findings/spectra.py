"""Noise and baselines."""

from fpsw.findings.record import caution, name_kinds, note, serious

LINES_FILL_BAND = serious(
    "Lines fill {share:.0%} of the band, and the method needs them sparse.",
    "Look at the baseline's figure, and narrow any declared window.",
)
ONE_CYCLE = note(
    "Too few cycles (1) for a null spectrum, so a line cannot be told from interference that "
    "lasted as long as the ON.",
    "Confirm it with another scan.",
)
ROUGH_BASELINE = caution(
    "The baseline is rough ({rms_k:.2g} K rms), and had to be taken from as near as "
    "{guard_km_s:.3g} km/s. A broader line that was not found is partly removed with it.",
    "Declare its window.",
)
NOISE_HIGH = caution(
    "The noise is {ratio:.1f} times the radiometer equation.",
    "Look for interference or an unstable receiver.",
)
NOISE_FAR_TOO_HIGH = serious(
    "The noise is {ratio:.1f} times the radiometer equation.",
    "Check the units of `exposure` and `frequency`, and look for interference or an unstable "
    "receiver.",
)
NOISE_LOW = serious(
    "The noise is only {ratio:.2g} times the radiometer equation, which no receiver can be, so the "
    "kelvins or their errors may be wrong.",
    "Look for `power` in dB or with an offset, or a wrong unit of `exposure`, `frequency` or "
    "`t_sys`.",
)
DRIFT_NOT_LOW_RANK = serious(
    "The drift is not low-rank: it takes {modes} modes. Errors on broad lines may be too small.",
    "Compare with `conventional`, and flag the worst times.",
)
NULL_TOO_NOISY = serious(
    "The null spectrum is not noise (rms {ratio:.2f} times the errors). The errors are too small, "
    "or the signal varies.",
    "Look at the cycles, and flag bad ones.",
)
NULL_HAS_FEATURE = serious(
    "The null spectrum is not noise in one place, where it has a feature like a line. A line or "
    "interference there varies from cycle to cycle.",
    "Look at the figure of checks, and flag any bad cycles.",
)
CHANNELS_SCATTER = serious(
    "Line-free channels scatter {ratio:.2f} times their errors. Faint lines or a ripple may fill "
    "the band.",
    "Raise the errors by as much.",
)
BRIGHTER_THAN_ATMOSPHERE = note(
    "The source is brighter than T_atm in {channels:#channel}, where `godec` has no value.",
    "Use `unbiased` or `conventional`, which are whole.",
)
ONLY_BLANK_BOARDS = serious(
    "No board that was reduced is on the source, so those on blank sky take its place, and may "
    "dilute a stack.",
    "Check `boards`, the flags, and any board that was left out.",
)
BLANK_FEED_HAS_LINE = serious(
    "Board {board} is on blank sky, but shows a line at {centre_ghz:.4f} GHz with S/N {snr:.1f}. "
    "Unless there is emission where it looks, the data have false lines.",
    "Confirm any faint line with other data.",
)

name_kinds(globals())
