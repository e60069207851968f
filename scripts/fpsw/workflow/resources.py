"""What a job asks of a cluster, from the size of its input. Each retry doubles it."""

import math
from collections.abc import Mapping
from typing import Any

BASE_MEMORY_MB = 1000  # a cluster job is two Snakemake processes and a worker
BYTES_PER_CELL = 120  # of the binned matrix, at the stage that holds most copies
BYTES_PER_BIN = 12_000  # templates and modes, which outweigh the matrix of a short scan
BINS_PER_MINUTE = 30_000
BASE_MINUTES = 2
RAW_BYTES_PER_MINUTE = 1e9  # a slow shared disk
CELLS_PER_MINUTE = 3e6
INJECTIONS = 8  # where the rule is asked for without the setting


def memory_mb(plan: Mapping[str, Any], attempt: int) -> int:
    size = plan["cells"] * BYTES_PER_CELL + plan.get("bins", 0) * BYTES_PER_BIN
    return _for_attempt(BASE_MEMORY_MB + size / 1e6, attempt)


def minutes(plan: Mapping[str, Any], stage: str, attempt: int) -> int:
    work = plan["cells"] / CELLS_PER_MINUTE + plan.get("bins", 0) / BINS_PER_MINUTE
    if stage == "inject":
        work *= 4 * (plan["settings"]["inject"] or {}).get("count", INJECTIONS)
    if stage == "bin":
        work += plan["bytes"] / RAW_BYTES_PER_MINUTE
    return _for_attempt(BASE_MINUTES + work, attempt)


def _for_attempt(amount: float, attempt: int) -> int:
    return int(math.ceil(amount) * 2 ** (attempt - 1))
