"""The settings that mean nothing for the neutral layout."""

FOREIGN = dict.fromkeys(
    (
        "scans",
        "start",
        "channels",
        "swap_beams",
        "power_steps",
        "blank_pixels",
        "calnum",
        "ignore_files",
        "lo1",
        "lo2",
        "max_offset",
    ),
    "it is for LMT or Green Bank data, and these are in the neutral layout",
)
