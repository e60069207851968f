"""Flags and calibration."""

from fpsw.findings.record import caution, name_kinds, serious

MUCH_FLAGGED = caution("{share:.0%} of the data is flagged.", "The figure of flags shows why.")
CYCLES_WITH_BURSTS = caution(
    "A burst of interference at {frequencies_ghz:list.4f} GHz spoils {count:#cycle} of {cycles}, "
    "at up to {sigma:.0f} sigma. That part is left out, and lies in `{key}: {ranges}`.",
    "Nothing need be done. The figure of cycles shows it, and `spike_sigma: 0` keeps it.",
)
BURST_MAY_BE_SOURCE = serious(
    "A feature at {frequencies_ghz:list.4f} GHz stands out in {count:#cycle} of {cycles}, at up to "
    "{sigma:.0f} sigma. That part is left out as a burst of interference, and lies in `{key}: "
    "{ranges}`. If it is the source, which flared or was then lost, the flux is too low.",
    "Look at the figure of cycles. To keep them, set `spike_sigma: 0`, and flag any cycles that "
    "missed the source.",
)
CYCLES_TOO_NOISY = caution(
    "The noise in {count:#cycle} of {cycles} is over {factor:.0f} times the usual. That part is "
    "left out, and lies in `{key}: {ranges}`.",
    "Nothing need be done. The figure of cycles shows it, and `spike_sigma: 0` keeps it.",
)
OFF_NEAR_SOURCE = serious(
    'By the offsets, the OFF position is only {throw_arcsec:.3g}" from the source. It is used as '
    "labelled: unless a chopper added to that, it holds some of the source.",
    "Check the offsets, and else quote fluxes as differences.",
)
SOURCE_SMEARED = serious(
    'The antenna moves {step_arcsec:.3g}" from one dump to the next, and the beam is '
    '{beam_arcsec:.3g}". If it did not stop for each, the source is smeared and its flux too low.',
    "Check how it was observed, and `beam`.",
)
SOURCE_OUTSIDE_MAP = caution(
    "The map does not cover the source's position, so its spectrum is taken "
    '{east_arcsec:+.0f}" east and {north_arcsec:+.0f}" north of that.',
    "Take spectra of other positions from the cube.",
)
OTHER_SOURCE = caution(
    'There is emission beyond `source_radius`, {east_arcsec:+.0f}" east and {north_arcsec:+.0f}" '
    "north. The dumps around it do not count as sky.",
    "Look at it in the cube.",
)
OTHER_SOURCE_FILLS_MAP = serious(
    'There is emission beyond `source_radius`, {east_arcsec:+.0f}" east and {north_arcsec:+.0f}" '
    "north. It fills too much of the map, and part of it may be taken for sky.",
    "Quote fluxes as lower limits.",
)
BOARD_WITHOUT_LOAD = caution(
    "Board {board} has no hot load, and is left out.", "Restore its calibration, or choose another."
)
OLD_LOAD = serious(
    "The hot load is {hours:.1f} hours from the scan. Any change of gain in between is an error in "
    "the kelvin scale.",
    "Choose a nearer calibration, or add that to your errors.",
)
LOAD_UNLIKE_ATMOSPHERE = serious(
    "T_hot differs from T_atm by {share:.0%}, and the two-load X passes that on to the kelvin "
    "scale.",
    "`calibration: two_load_sky` does not.",
)

name_kinds(globals())
