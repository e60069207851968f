"""Lines."""

from fpsw.findings.record import caution, name_kinds, note, serious

NO_LISTED_LINE = caution(
    "With `{key}: {value:g}`, no listed line falls in the bands, which at rest are "
    "{rest_ghz:listghz} GHz.",
    "Check it and any `species`, or add the line under `extra_lines`.",
)
WINDOWS_TOPOCENTRIC = caution(
    "Position, site or date is unknown, so `{key}: {value:g}` was taken as topocentric. The "
    "windows may be up to {most_km_s} km/s off.",
    "Add those to the data, or raise `line_width`.",
)
LINE_FLAGGED = caution(
    "There is no flux of {names:list}: all channels there are flagged.",
    "Check `flag_frequencies` and `edge_trim`.",
)
LINES_CROWDED_OUT = caution(
    "No window was given to {names:list}, as too little of the band would be left for its "
    "baseline.",
    "Lower `line_width`, or choose `species`.",
)
LINE_BEYOND_WINDOW = caution(
    "A line reaches beyond a declared window, or lies close to one. The two are also measured "
    "together, over {window_ghz:ghz} GHz.",
    "Widen the window if they are one line.",
)
_TRUNCATED = (
    "{name} goes on beyond its window of {width_km_s:.0f} km/s, so part of its flux is lost."
)
_WIDEN = "Check `redshift` or `velocity`, and raise `line_width` or give it a window."
LINE_TRUNCATED = serious(_TRUNCATED, _WIDEN)
LINE_FOUND_WIDER = serious(
    _TRUNCATED + " Over {window_ghz:ghz} GHz it is {whole_k_km_s:.3g} K km/s, not "
    "{flux_k_km_s:.3g}.",
    _WIDEN,
)
_ONLY_A_PART = "Its flux, velocity and widths are those of the part that was observed."
LINE_CUT_BY_BAND = serious(
    "{name} goes on beyond the band's end at {end_ghz:.6f} GHz. " + _ONLY_A_PART,
    "Quote the flux as a lower limit, or observe with another tuning.",
)
LINE_CUT_BY_FLAGS = serious(
    "{name} goes on into {gap_ghz:ghz} GHz, which has no data. " + _ONLY_A_PART,
    "Check `flag_frequencies`, or quote the flux as a lower limit.",
)
_PARTS = (
    "They are also listed one by one, with {fluxes_k_km_s:list.3g} K km/s. The flux of the whole "
    "window is their sum, and its velocity and widths mix them."
)
_QUOTE_PARTS = "Quote those that you mean, or give each a window, and count no flux twice."
WINDOW_HOLDS_SEVERAL_LINES = caution(
    "{name} has features with blank channels between them. " + _PARTS, _QUOTE_PARTS
)
WINDOW_HOLDS_BOTH_SIGNS = serious(
    "{name} has both emission and absorption, which cancel. " + _PARTS, _QUOTE_PARTS
)
LINE_OFF_CENTRE = caution(
    "{name} lies {offset_km_s:+.0f} km/s from the middle of its window of {width_km_s:.0f} km/s, "
    "which may cut off a wing.",
    "Set `redshift` or `velocity` to the line's own.",
)
LIMIT_HIDES_LINE = serious(
    "{name} is not detected over its whole window, but {window_ghz:ghz} GHz within it has S/N "
    "{snr:.0f}.",
    "Do not quote the upper limit, but the line that is listed there. To mend the window, check "
    "`redshift` or `velocity` and lower `line_width`.",
)
LIMIT_BESIDE_LINE = serious(
    "{name} is not seen in its window, but a line was found {offset_km_s:+.0f} km/s from it.",
    "Check `redshift` or `velocity` before you quote its upper limit.",
)
WINDOW_LACKS_DATA = serious(
    "Only {covered:.1%} of the window {window_ghz:ghz} GHz has data, for the band's edge or flags. "
    "Beside {flux_k_km_s:.3g} K km/s, about {missing_k_km_s:.2g} may be missing.",
    "Quote the flux as that of the part observed.",
)
FLUX_HOLDS_SPIKES = serious(
    "The flux at {window_ghz:ghz} GHz includes {spikes_k_km_s:.2g} K km/s from features one "
    "channel wide.",
    "If they are interference, add them to `flag_frequencies`.",
)
FAINT_WITH_PLAIN_OFF = caution(
    "The line at {window_ghz:ghz} GHz has S/N {snr:.1f}, but only {plain_snr:.1f} with an "
    "unsmoothed OFF. A feature that is in both positions, and too faint for the OFF to show, "
    "would look the same.",
    "Confirm it with more data.",
)
CHANNELS_UNEVEN = serious(
    "The channels at {window_ghz:ghz} GHz are too uneven for this line. By its fitted Gaussian, "
    "their sum is off by {excess:+.0%}.",
    "Quote the fit, which does not suffer.",
)
CHANNEL_MISSING = serious(
    "The channels at {window_ghz:ghz} GHz are too uneven for this line: one is missing. Their sum "
    "may be off by a quarter, beyond its error.",
    "Add that to the error of its flux.",
)
SEARCH_INCOMPLETE = serious(
    "The search stopped with lines left: they are too many, or fill too much of the band.",
    "Flag any interference, and declare the windows.",
)
ERRORS_STATISTICAL = note(
    "Errors are statistical only: for the brightest line that is {percent:.1g} % of its flux.",
    "Add the error of the calibration before you quote it.",
)
_UNLISTED = "Not listed as a line: {centres_ghz:list.6f} GHz at S/N {snr:list.0f}, as "
_DECLARE = "Declare a window to measure such a feature, or flag it."
UNLISTED_SPIKE = note(_UNLISTED + "it is one channel wide.", _DECLARE)
UNLISTED_AT_EDGE = note(_UNLISTED + "the band ends in it.", _DECLARE)
UNLISTED_AS_BASELINE = note(
    _UNLISTED + "its {fwhm_km_s:list.3g} km/s cannot be told from the baseline, which took its "
    "{flux_k_km_s:list.3g} K km/s.",
    _DECLARE,
)
UNLISTED_TOO_BROAD = caution(
    _UNLISTED + "its {fwhm_km_s:list.4g} km/s leave no baseline beside it. Its "
    "{flux_k_km_s:list.3g} K km/s were removed from the spectrum as baseline.",
    "If it is a line, declare its window, and set `baseline` to a low order.",
)
UNLISTED_WITHOUT_FLUX = caution(_UNLISTED + "even the sign of its flux is in doubt.", _DECLARE)
REDSHIFT_UNLIKE_SETTING = serious(
    "The lines agree on z = {redshift:.5g}, as {names:list}, but the settings give z = "
    "{given:.5g}.",
    "Check `redshift` or `velocity`.",
)
REDSHIFT_AMBIGUOUS = caution(
    "The lines agree on z = {redshift:.5g}, as {names:list}, but also on z = {other:.5g}, as "
    "{other_names:list}. They are left unnamed.",
    "Set `redshift` to choose.",
)

name_kinds(globals())
