"""The names of the files that are written for each band, and for each line of a map."""

import re
from pathlib import Path

_NAME = r"spectrum_band\d+(?:\.fits|_class\.fit)|(?:cube(?:_band\d+)?|moment[0s]_line\d+)\.fits"
FURTHER_TABLES = _NAME + r"|rebinned\.ecsv"


def plain_name(band: int) -> str:
    return f"spectrum_band{band}.fits"


def class_name(band: int) -> str:
    """Out of the reach of `*.fits`, because other programs would misread its axis."""
    return f"spectrum_band{band}_class.fit"


def cube_name(band: int) -> str:
    return "cube.fits" if band == 1 else f"cube_band{band}.fits"


def moment_name(line: int) -> str:
    return f"moment0_line{line}.fits"


def moments_name(line: int) -> str:
    return f"moments_line{line}.fits"


def band_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob("*.fit*") if re.fullmatch(_NAME, file.name)]
