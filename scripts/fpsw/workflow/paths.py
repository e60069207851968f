"""Where things are: in a campaign folder, which is the working directory, and in the package."""

from pathlib import Path

CONFIG = Path("config.yaml")
OBSERVATIONS = Path("observations")
RESULTS = Path("results")
TARGETS = RESULTS / "targets"
LOGS = Path("logs")
CACHE = Path(".fpsw")
LOCKS = Path(".snakemake/locks")
RUN = CACHE / "run"  # what the processes of one run tell each other
SUMMARY = "summary.json"
PAGE = "index.html"
TABLE = "summary.csv"
PLOTS = "plots"
DRAW_VARIABLE = "FPSW_DRAW"  # from `fpsw plot` to the Snakefile: a JSON list of observations


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside a wheel, or else the root of the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_workflow"
    return installed if installed.is_dir() else package.parents[1]


def observation_files(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if f.suffix.lower() in (".yaml", ".yml") and f.name[0] != "."]


def is_locked(campaign: Path) -> bool:
    """By a run that is at work, or one that was killed."""
    return (campaign / LOCKS).is_dir() and any((campaign / LOCKS).iterdir())
