"""Where things are: in a campaign folder, which is the working directory, and in the package."""

from pathlib import Path

CONFIG = Path("config.yaml")
OBSERVATIONS = Path("observations")
RESULTS = Path("results")
TARGETS = RESULTS / "targets"
CACHE = Path(".fpsw")
PLANS = CACHE / "plans"
SUMMARY = "summary.json"
PAGE = "index.html"
TABLE = "summary.csv"
STAGE_OUTPUTS = (
    "binned.zarr",
    "hot.zarr",
    "x.zarr",
    "drift.zarr",
    "godec.zarr",
    "spectrum.zarr",
    "plots",
)


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside a wheel, or else the root of the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_workflow"
    return installed if installed.is_dir() else package.parents[1]


def observation_files(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if f.suffix.lower() in (".yaml", ".yml") and f.name[0] != "."]
