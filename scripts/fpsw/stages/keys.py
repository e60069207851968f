"""The settings that each stage may read. Editing one reruns that stage and those after it."""

STAGE_KEYS: dict[str, tuple[str, ...]] = {
    "bin": (
        "obsnum",
        "session",
        "scans",
        "start",
        "channels",
        "swap_beams",
        "input",
        "boards",
        "ignore_files",
        "lo1",
        "lo2",
        "frequency_axis",
        "bin",
        "spike_sigma",
        "max_offset",
        "flag_frequencies",
        "flag_times",
        "flag_scans",
        "edge_trim",
    ),
    "hot": ("calnum", "spike_sigma"),
    "x": ("T_atm", "calibration", "cmb", "T_hot", "T_cold", "t_sys"),
    "drift": (
        "drift_rank",
        "baseline",
        "line_windows",
        "false_alarm",
        "max_line_width",
        "guard_width",
    ),
    "godec": ("r", "k", "w", "sparse_id", "emission_only", "tolerance", "max_iterations"),
    "integrate": ("weighting", "line_windows", "rest_frequency", "jy_per_k"),
    "plots": ("plot_formats",),
    "export": ("target", "exclude"),
}
# Injection repeats these three stages with a line added.
STAGE_KEYS["inject"] = (
    "inject",
    *STAGE_KEYS["drift"],
    *STAGE_KEYS["godec"],
    *STAGE_KEYS["integrate"],
)
