"""Where things are in a campaign folder, which is the working directory."""

import shlex
from pathlib import Path

CONFIG = Path("config.yaml")
OBSERVATIONS = Path("observations")
SKIPPED = Path("skipped.csv")
RESULTS = Path("results")
TARGETS = RESULTS / "targets"
LOGS = Path("logs")
CACHE = Path(".fpsw")
LOCKS = Path(".snakemake/locks")
CLOCK_TICK_NS = 10**7  # by which a file's time may lag behind the clock
RUN = CACHE / "run"  # what the processes of one run tell each other
PAGE = "index.html"
TABLE = "summary.csv"
PLOTS = "plots"
DRAW_VARIABLE = "FPSW_DRAW"  # from `fpsw plot` to the Snakefile: a JSON list of observations


def observation_files(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if f.suffix.lower() in (".yaml", ".yml") and f.name[0] != "."]


def is_locked(campaign: Path) -> bool:
    """By a run that is at work, or one that was killed."""
    return (campaign / LOCKS).is_dir() and any((campaign / LOCKS).iterdir())


def locked_message(campaign: Path) -> str:
    return (
        f"{campaign} is locked. If no other run is at work on it, one was killed: "
        f"clear the lock with `fpsw run {shlex.quote(str(campaign))} --unlock`."
    )
