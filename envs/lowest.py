"""Print the lowest versions that pyproject.toml allows, as pins for `make test-lowest`.

usage: lowest.py [NAME ...]    the named packages are left free, so pip takes their newest
"""

import sys
import tomllib
from collections.abc import Collection
from pathlib import Path


def floors(free: Collection[str] = ()) -> list[str]:
    """Runs before anything is installed, so reads `name>=floor[,<ceiling]` by hand."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    needs = (need.partition(",")[0].split(">=") for need in project["dependencies"])
    return [f"{name}=={floor}" for name, floor in needs if name not in free]


if __name__ == "__main__":
    print(*floors(sys.argv[1:]), sep="\n")
