"""Green Bank data."""

from fpsw.findings.record import caution, name_kinds, serious

SDFITS_CUT = caution(
    "{file} is cut short, after {rows} whole rows.", "Restore it, to have the rest."
)
SDFITS_RIVALS = serious(
    "{unused} and {used} hold different data for the same scans. The latter is used.",
    "Name the wrong one under `ignore_files`.",
)
BOARD_BLANK = caution(
    "Board {board} ({name}) is blank or flagged, and is left out.",
    "Restore its file, or check its flags.",
)
SCANS_BLANK = caution(
    "Scans {scans:list} are left out of {name}: their OFF is blank or has no diode, or they have "
    "no ON.",
    "Check their flags, or take them out of `scans`.",
)
DOPPLER_SMEAR = caution(
    "Doppler drift that whole channels cannot undo smears lines over {channels:.1f} raw channels "
    "({smear_km_s:.2g} km/s). Fluxes are kept.",
    "For lines so narrow, name fewer `scans` in each observation, and take their stack.",
)

POINTED_OFF_TARGET = serious(
    'The telescope pointed {offset_arcsec:.0f}" from its target, and the beam is '
    '{beam_arcsec:.0f}". The spectrum is of that position.',
    "Check the scans.",
)
FEED_OFF_TARGET = serious(
    'The only feed, {feed}, points {offset_arcsec:.0f}" from the target, and its beam is '
    '{beam_arcsec:.0f}". The spectrum is of that position.',
    "Restore the file of the feed that tracked the target.",
)
FEED_ASSUMED = serious(
    "The file gives no feed offsets, so feed {feed} is taken to be on the source.",
    "Check the other feeds' spectra.",
)
NOD_PARTNER_UNKNOWN = caution(
    "Only feed {feed} is known to be on the source. The feed that it nods with is among those "
    "called blank, with its spectrum upside down.",
    "Look for it in the figure of the boards.",
)
KA_FEEDS_MISLABELLED = serious(
    "The feeds of the Ka receiver have at times been mislabelled.",
    "Check that the source is not in the other feed.",
)
FEEDS_EXCHANGED = caution(
    "The source's continuum shows that the feeds nod the other way round from the usual, so ON and "
    "OFF were exchanged.",
    "`swap_beams: false` prevents that.",
)
_UNCONFIRMED = "and no continuum confirms the order of the feeds."
_SWAP = "If lines are upside down, set `swap_beams: true`; `false` silences this."
NOD_ORDER_ASSUMED = serious(
    "The file has no feed offsets, so the lower feed is taken to be on the source first, "
    + _UNCONFIRMED,
    _SWAP,
)
SUBREFLECTOR_ORDER_ASSUMED = serious(
    f"The lower feed is taken to be on the source at SUBREF_STATE +1, {_UNCONFIRMED}", _SWAP
)
KA_ORDER_ASSUMED = serious(
    f"The feeds of the Ka receiver have at times been mislabelled, {_UNCONFIRMED}", _SWAP
)

DIODE_DEAD = caution(
    "The noise diode of {name} did not fire, or has no TCAL.", "Give `t_sys`, if you have not."
)
BOARD_WITHOUT_T_SYS = caution(
    "Board {board} has no T_sys, and is left out.", "Reduce it alone, with `boards` and `t_sys`."
)
WARM_LOAD_UNREAD = caution(
    "Scan {scan} has no reading of the warm load, so the air's temperature stands in for it unless "
    "`T_hot` is set.",
    "Set `T_hot` if you know better.",
)
_STEP = "The power steps by {change:+.0%} in {minutes:.0f} min, counted from the calibration."
_FOR_GAIN = (
    "That is taken for a change of gain. If it was the sky, fluxes are too low after a rise and "
    "too high after a fall, by as much or more."
)
_SAY_SKY = "In that case set `power_steps: sky`, or give `calnum` a nearer calibration."
STEP_TAKEN_FOR_GAIN = serious(f"{_STEP} {_FOR_GAIN}", _SAY_SKY)
STEP_UNDATED = serious(
    "The power steps by {change:+.0%}, in dumps that have no date. " + _FOR_GAIN, _SAY_SKY
)
STEP_TAKEN_FOR_SKY = serious(
    f"{_STEP} That is taken for a change of the sky. If it was the gain, fluxes are too high after "
    "a rise and too low after a fall, by as much or more.",
    "In that case set `power_steps: gain`, or give `calnum` a nearer calibration.",
)

name_kinds(globals())
