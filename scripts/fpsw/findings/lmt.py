"""LMT data."""

from fpsw.findings.record import caution, name_kinds, note, serious

# The source, by the log.

_NOT_J2000 = "The log does not give the source in plain J2000 (Header.Source has {header:list})."
_PLACE = "RA {ra_deg:.4f}°, Dec {dec_deg:+.4f}°"

POSITION_TRACKED = caution(
    f"{_NOT_J2000} The J2000 position that it records during the scan is used: {_PLACE}.",
    "Check that this is the source's.",
)
POSITION_UNCONFIRMED = caution(
    f"{_NOT_J2000} The position is taken to be {_PLACE} (J2000), which nothing else in the log "
    "confirms.",
    "Check it: LSRK frequencies depend on it.",
)
POSITION_NOT_LOGGED = caution(
    f"{_NOT_J2000} The position is unknown, so frequencies stay topocentric.",
    "Shift them yourself if you need them in LSRK.",
)
VELOCITY_NOT_LSR = caution(
    "The log's source velocity, {km_s:g} km/s with Header.Source.VelSys {system:g}, cannot be put "
    "in the LSR, and is not used.",
    "Set `velocity`.",
)
LSR_DISAGREES = serious(
    "The log's velocity of the LSR is {logged_km_s:.2f} km/s, but its position and time give "
    "{computed_km_s:.2f}, which is used. If those are wrong, so are LSRK frequencies.",
    "Check the velocity of a known line.",
)
NO_LOG = caution(
    "There is no telescope log: source, weather and pointing are unknown.",
    "Restore the log of obsnum {obsnum}.",
)

# The dumps' clock, against the log's.

_SHIFTED = "{path} starts and ends {seconds:+.1f} s or more from the log's start and end."
_CHECK_CLOCK = "Check that the file and the log are of one scan, and that their clocks agreed."

SCAN_CLOCK_SHIFTED = serious(
    f"{_SHIFTED} If its clock is wrong, ON and OFF are mixed, and lines come out too weak.",
    _CHECK_CLOCK,
)
MAP_CLOCK_SHIFTED = serious(
    f"{_SHIFTED} If its clock is wrong, the dumps are misplaced on the sky, and lines come out too "
    "weak.",
    _CHECK_CLOCK,
)
DUMPS_BEYOND_LOG = caution(
    "{path} has {seconds:.0f} s of dumps beyond the log, which are left out.",
    "Restore the log if it is cut short.",
)
TIMES_UNMATCHED = caution(
    "The dumps' times do not match the telescope log, so dumps off position were not flagged.",
    "Use `flag_times` if you know of any.",
)
CLOCK_REPLACED = caution(
    "The clock of {path} is wrong throughout; the log's is used.",
    "Check that the file is of this observation.",
)
PC_CLOCK = serious(
    "The dumps were timed by the PC's clock, not by GPS. Any error in it moves them along the "
    "map's path, which smears or doubles a source.",
    "Check the shape of a compact source.",
)

# A map's path.

OFFSETS_NOT_HORIZONTAL = caution(
    "The log's offsets in azimuth and elevation are {arcsec:.0f}\" from its RA and Dec. The map "
    "was made in {frame}, so those are used.",
    "Check the place of a known source.",
)
DUMPS_UNPLACED = caution(
    "{path}: {share:.0%} of the map's dumps have no time that the log covers, and are left out.",
    "Restore the log if it has gaps.",
)
DUMPS_SMEARED = serious(
    'The antenna moves {travel_arcsec:.0f}" during a dump, and the beam is {beam_arcsec:.0f}". The '
    "spectrum allows for that, but a source in the cube is wider and lower than it should be for "
    "the beam in its header.",
    "Take a source's flux from its sum over the map, and not from its peak.",
)

# The files of dumps.

DUMPS_UNREADABLE = caution("A file is left out.", "{fault}")
RECORD_CUT = caution(
    "{path} is cut mid-record, after {records} whole ones.",
    "Restore the file if you have a whole copy.",
)
ROACH_CUT = caution(
    "{path} is cut short. The dumps that can be read are used.",
    "Restore the file if you have a whole copy.",
)
OBSNUM_MISFILED = caution(
    "{path} is filed as obsnum {obsnum}, but its header says {recorded}. It is used as far as its "
    "times match the log.",
    "If it is of another observation, name it under `ignore_files`.",
)

# The receivers.

LO2_UNUSUAL = serious(
    "LO2 is {lo2_ghz:g} GHz, and B4R is known to use only 8.1 and 3.9. The intermediate band is "
    "taken to run from there towards {middle_ghz:g} GHz, and may be mirrored.",
    "If that is wrong, give `lo1` and `lo2` (GHz), or `frequency_axis`, in the YAML.",
)
BS_WITH_ONE_BEAM = caution(
    "This is a Bs scan of a receiver with one beam. It is taken to be on the source in the main "
    "position, as in a Ps scan.",
    "Check that a known line is the right way up.",
)

# The order of the two pixels of a Bs scan.

_EXCHANGED = "So ON and OFF were exchanged."
_KEEP_ORDER = "`swap_beams: false` prevents that, and `true` silences this."

BEAMS_SWAPPED_BY_CONTINUUM = caution(
    "By the log, pixel {pixel} is on the source first, but that puts its continuum below zero. "
    + _EXCHANGED,
    _KEEP_ORDER,
)
BEAMS_SWAPPED_BY_LINE = caution(
    "By the log, pixel {pixel} is on the source first, but that puts its strongest line below "
    "zero. " + _EXCHANGED,
    _KEEP_ORDER,
)
BEAM_ORDER_INVERTS_LINE = serious(
    "The log's offsets put pixel {pixel} on the source first, but then the strongest line lies "
    "below zero.",
    "If it is neither absorption nor emission beside the source, set `swap_beams: true`; `false` "
    "silences this.",
)
BEAM_ORDER_UNCONFIRMED = serious(
    "Pixel {first} is taken to be on the source before pixel {second}, as Header.Bs.Beam lists "
    "them. No offset, continuum or strong line confirms that.",
    "If lines are upside down, set `swap_beams: true`; `false` silences this.",
)

# The calibration scan.

CALIBRATION_WITHOUT_LOG = caution(
    "calnum {calnum} has no log that can be read, so its tuning was not checked.",
    "Restore its log.",
)
LOAD_TOLD_BY_POWER = caution(
    "calnum {calnum} has no log that can be read, so its tuning was not checked, and its hot load "
    "was told by the power.",
    "Restore its log.",
)
CALIBRATION_DETUNED = serious(
    "calnum {calnum} is tuned {mhz:.0f} MHz from the scan. Any change of gain over that is an "
    "error in the kelvin scale.",
    "Set `calnum` to a calibration with the scan's tuning, if there is one.",
)
POWER_CHANGED = serious(
    "The scan's power is {change:+.0%} off the sky's in calnum {calnum}. That is taken for a "
    "change of the sky. If it was the gain, the kelvin scale is wrong.",
    "Set `calnum` to a nearer calibration, or `t_sys` to `t_sys_cal_k` of summary.json.",
)
BANKS_TUNED_ALIKE = note(
    "Both banks have one tuning, and so the same noise. They count once: board {boards:list} is "
    "left out.",
    "Nothing need be done. To use the second bank instead, name it under `boards`.",
)

name_kinds(globals())
