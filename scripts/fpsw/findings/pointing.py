"""Pointing."""

from fpsw.findings.record import caution, name_kinds, serious

_NO_CURE = "Nothing need be done, unless too few dumps are left."

ON_WANDERS = serious(
    'The ON position moves by {arcsec:.0f}". Unless the source moves too, its flux is too low.',
    "Check the pointing.",
)
ON_BESIDE_SOURCE = serious(
    'By the log, the ON position is {arcsec:.1f}" from the source. Flux may be lost.',
    "Check that it was offset on purpose.",
)
OFF_ON_SOURCE = serious(
    'The OFF is on the source: only {arcsec:.0f}" from the ON, so a point source loses '
    "{share:.0%} of its flux.",
    "Use other scans.",
)
ON_DUMPS_MISPOINTED = caution(
    '{dumps} ON dump(s) of scan {scans:list} were off the source, {arcsec:.0f}" from the usual ON '
    "position, and are left out.",
    _NO_CURE,
)
OFF_DUMPS_MISPOINTED = caution(
    '{dumps} OFF dump(s) of scan {scans:list} were still on the source, {arcsec:.0f}" from the '
    "usual ON position, and are left out.",
    _NO_CURE,
)

name_kinds(globals())
