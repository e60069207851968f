"""What a job asks of a cluster. Each retry doubles it."""

import math
from collections.abc import Sequence

from fpsw.readers.instrument import Size
from fpsw.workflow.tasks import Task

BASE_MEMORY_MB = 1000  # two Snakemake processes, and a worker in a long search
BYTES_PER_CELL = 10  # of the matrices that a stage makes
BYTES_PER_BOARD_CELL = 30  # while one board is worked on
BYTES_PER_BIN = 8000  # templates and modes, which outweigh the matrices of a short scan
BYTES_PER_VOXEL, MOST_CUBE_BYTES = 40, 2.5e9  # a larger cube is made in blocks
DUMPS_A_PIXEL = 5  # of a usual map
START_SECONDS = 60  # Python and Snakemake, from a slow shared disk
RULE_SECONDS = 8  # outside a pack, each rule starts a Snakemake and a worker of its own
MARGIN = 1.5
THREADED_SECONDS = 3.0


def memory_mb(size: Size) -> int:
    per_cell = BYTES_PER_CELL + BYTES_PER_BOARD_CELL / max(size.boards, 1)
    matrices = size.cells * per_cell + size.bins * BYTES_PER_BIN
    cube = min(size.voxels * BYTES_PER_VOXEL, MOST_CUBE_BYTES)
    return math.ceil(BASE_MEMORY_MB + max(matrices, cube) / 1e6)


def stacked(sizes: Sequence[Size]) -> Size:
    """A stack reads spectra, not dumps."""
    return Size(bins=sum(size.bins for size in sizes), boards=sum(size.boards for size in sizes))


def mosaicked(sizes: Sequence[Size]) -> Size:
    """As if a target's maps lay side by side."""
    voxels = sum(size.voxels or size.cells // DUMPS_A_PIXEL for size in sizes)
    return Size(bins=max(size.bins for size in sizes), voxels=voxels)


def threads_for(task: Task, cores: int, observations: int) -> int:
    """Cores that would stand idle go to a long stage. More than two would cost more memory."""
    worthwhile = task.step.stage.threaded and task.seconds > THREADED_SECONDS
    return 2 if worthwhile and cores >= 2 * observations else 1


def memory_asked(tasks: Sequence[Task], attempt: int) -> int:
    return int(max(task.memory_mb for task in tasks) * 2 ** (attempt - 1))


def minutes_asked(tasks: Sequence[Task], attempt: int, rules: int = 0) -> int:
    seconds = START_SECONDS + RULE_SECONDS * rules + MARGIN * sum(task.seconds for task in tasks)
    return int(math.ceil(seconds / 60) * 2 ** (attempt - 1))
