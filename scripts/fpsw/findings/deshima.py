"""DESHIMA data."""

from fpsw.findings.record import caution, name_kinds, serious

_BRIDGED = "A flux across up to three in a row is interpolated from their neighbours."
FILTERS_DEAD = caution(
    "{count} filter(s) are dead or masked, at {frequencies_ghz:list.2f} GHz. " + _BRIDGED,
    "For a line that falls on one, take the flux of its Gaussian fit.",
)
FILTERS_OPAQUE = caution(
    "{count} filter(s) see an opaque sky, at {frequencies_ghz:list.2f} GHz. " + _BRIDGED,
    "Trust no line that falls on them.",
)
BOARD_WITHOUT_FILTERS = caution(
    "Board {board} has too few live filters, and is left out.",
    "Check the file's `mask`, and any flags in the YAML.",
)
RESPONSE_TEMPERATURES_ASSUMED = caution(
    "The file lacks the temperature of the air or of the cabin, so df/f was calibrated with "
    "{air_k:.0f} K and {cabin_k:.0f} K.",
    "Merge it again with the logs of the weather and the cabin.",
)
ONLY_BEAM_A = caution(
    "The chopper ran during a scan. Only beam A is used.", "Nothing need be done."
)
BEAM_FROM_DISH = caution(
    "The file gives no beam, so it was taken as {wavelengths} wavelengths over the dish's "
    '{diameter_m:g} m: {widest_arcsec:.1f}" to {narrowest_arcsec:.1f}". A beam that is 5 % off '
    "moves a scanned flux by as much.",
    "Set `beam` if you know it.",
)
BEAMS_UNLIKE = serious(
    "A board has one beam, and its filters' differ from that by up to {difference:.0%}. A scanned "
    "flux near a board's end may be off by as much.",
    "For such a line, set `beam` to the FWHM at its frequency.",
)
ORIGIN_UNKNOWN = caution(
    "The source's position is unknown, so there is no shift to LSRK.",
    "It takes `lon_origin` and `lat_origin` in a known `frame`, and for azimuth and elevation also "
    "the site and the date.",
)
ORIGIN_ROUGH = caution(
    "The file gives one azimuth and elevation for the source, and not their time. Its position may "
    "be arcminutes off, which moves a map, but not the spectrum.",
    "For a map, merge the data with a current `demerge`.",
)
OFFSETS_NOT_TURNED = caution(
    "The offsets could not be turned onto the sky. A map's x and y are the file's `lon` and `lat`, "
    "and not east and north.",
    "Give the file an equatorial `frame`, or a horizontal one with the origin, site and date.",
)
_BY_SHAPE = "by the shape of the pattern; the file does not say. If that is wrong, so is the flux."
_MERGE = "Merge the data with a current `demerge`."
LON_TAKEN_AS_AZIMUTH = serious(
    f"The offset `lon` was taken as a difference in azimuth, {_BY_SHAPE}", _MERGE
)
LON_TAKEN_AS_ANGLE = serious(
    f"The offset `lon` was taken as an angle on the sky, {_BY_SHAPE}", _MERGE
)

name_kinds(globals())
