"""The names of the files that are written for each band."""

import re
from pathlib import Path

_NAME = re.compile(r"spectrum_band(\d+)(\.fits|_class\.fit)")


def plain_name(band: int) -> str:
    return f"spectrum_band{band}.fits"


def class_name(band: int) -> str:
    """Out of the reach of `*.fits`, because other programs would misread its axis."""
    return f"spectrum_band{band}_class.fit"


def band_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob("spectrum_band*") if _NAME.fullmatch(file.name)]
