"""Every stage, declared once. `fpsw.reduce`, reruns and cluster requests follow it."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fpsw.readers.instrument import Size
from fpsw.settings.model import Settings


@dataclass(frozen=True)
class Cost:
    """Seconds on one core. tests/slurm holds them against real jobs."""

    per_board: float
    per_million_cells: float = 0.0
    per_thousand_bins: float = 0.0
    per_raw_gb: float = 0.0
    per_million_voxels: float = 0.0

    def seconds(self, size: Size) -> float:
        return (
            self.per_board * size.boards
            + self.per_million_cells * size.cells / 1e6
            + self.per_thousand_bins * size.bins / 1e3
            + self.per_raw_gb * size.raw_bytes / 1e9
            + self.per_million_voxels * size.voxels / 1e6
        )


@dataclass(frozen=True, eq=False)
class Stage:
    """Its function takes the raw data if any, what each of `inputs` made, and the settings if any.

    It returns the content of `output`. A stage without one publishes: its function is first
    given a `Place`, and writes its own files there.
    """

    name: str
    rule: str  # also the name of its function, and of that one's module
    cost: Cost
    inputs: tuple["Stage", ...] = ()
    gathers: tuple["Stage", ...] = ()  # a target's stage takes these of each observation, by name
    raw: tuple[Literal["scan", "loads"], ...] = ()
    settings: tuple[str, ...] = ()  # it can read no others, so no edit leaves it stale
    output: str | None = None
    threaded: bool = False  # its function takes `threads`, to work on several boards at once
    intermediate: bool = False  # `fpsw clean` and `keep_intermediates` free it
    wanted: Callable[[Settings], bool] = lambda settings: True
    repeats: Callable[[Settings], int] = lambda settings: 1  # times its cost
    replaces: "Stage | None" = None  # whose output it makes in another way

    @property
    def role(self) -> "Stage":
        """As later stages name it among their inputs."""
        return self.replaces or self

    @property
    def module(self) -> str:
        return f"fpsw.stages.{self.rule}"

    @property
    def function(self) -> str:
        """As its rule asks for it. By name, as planning must not wait for xarray to load."""
        return f"{self.module}.{self.rule}"

    def load(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.rule)


BIN = Stage(
    "bin",
    rule="bin_channels",
    raw=("scan",),
    settings=(
        *("obsnum", "session", "scans", "start", "channels", "swap_beams", "input", "boards"),
        *("ignore_files", "lo1", "lo2", "frequency_axis", "bin", "spike_sigma", "max_offset"),
        *("flag_frequencies", "flag_times", "flag_scans", "edge_trim", "blank_pixels"),
        *(
            "beam",
            "source_radius",
            "power_steps",
            "pointing_offset",
            "flag_channels",
            "drop_pixels",
        ),
    ),
    output="binned.zarr",
    intermediate=True,
    cost=Cost(0.1, per_million_cells=0.05, per_raw_gb=5.0),  # a shared disk gives 200 MB/s
)
HOT = Stage(
    "hot",
    rule="integrate_hot_load",
    raw=("loads",),
    inputs=(BIN,),
    settings=("calnum", "spike_sigma"),
    output="hot.zarr",
    intermediate=True,
    cost=Cost(0.05),
)
X = Stage(
    "x",
    rule="build_x",
    inputs=(BIN, HOT),
    settings=("T_atm", "calibration", "cmb", "T_hot", "T_cold", "t_sys"),
    output="x.zarr",
    intermediate=True,
    cost=Cost(0.05, per_million_cells=0.08),
)
DRIFT = Stage(
    "drift",
    rule="model_drift",
    inputs=(X,),
    settings=(
        *("drift_rank", "reference", "baseline", "baseline_ranges", "line_windows"),
        *("redshift", "velocity", "line_width", "species", "extra_lines"),
        *("false_alarm", "max_line_width", "guard_width"),
    ),
    output="drift.zarr",
    threaded=True,
    intermediate=True,
    cost=Cost(0.15, per_million_cells=0.1, per_thousand_bins=0.15),
)
GODEC = Stage(
    "godec",
    rule="godec",
    inputs=(X, DRIFT),
    settings=("r", "k", "w", "sparse_id", "emission_only", "tolerance", "max_iterations"),
    output="godec.zarr",
    threaded=True,
    intermediate=True,
    cost=Cost(0.05, per_million_cells=0.17),
)
INTEGRATE = Stage(
    "integrate",
    rule="integrate",
    inputs=(X, DRIFT, GODEC),
    # A stack takes `cosmology` and `rebin` from its members' spectra.
    settings=(
        *("weighting", "line_windows", "rest_frequency", "velocity_system"),
        *("jy_per_k", "beam_efficiency", "cosmology", "rebin"),
    ),
    output="spectrum.zarr",
    threaded=True,
    cost=Cost(0.1, per_million_cells=0.08, per_thousand_bins=0.02),
)
AVERAGE = Stage(
    "average",
    rule="average",
    inputs=(INTEGRATE,),
    output="average.zarr",
    threaded=True,
    cost=Cost(0.08, per_thousand_bins=0.15),
)
INJECT = Stage(
    "inject",
    rule="inject_lines",
    inputs=(X, INTEGRATE),
    settings=("inject", *DRIFT.settings, *GODEC.settings, *INTEGRATE.settings),
    output="injection.json",
    wanted=lambda settings: settings.inject is not None,
    cost=Cost(0.2, per_million_cells=0.45, per_thousand_bins=0.2),
    repeats=lambda settings: settings.inject.count if settings.inject else 0,
)
CUBE_KEYS = ("pixel_size", "cube_scale", "cube_velocities", "cube_axes")
CUBE = Stage(
    "cube",
    rule="make_cube",
    raw=("scan", "loads"),
    inputs=(AVERAGE,),  # only of a map without references, whose spectrum comes first
    settings=(
        *(*BIN.settings, *HOT.settings, *X.settings),
        *(key for key in DRIFT.settings if key not in ("drift_rank", "baseline_ranges")),
        *("rest_frequency", "velocity_system", "jy_per_k", "beam_efficiency", "cube", *CUBE_KEYS),
    ),
    output="cube.zarr",
    threaded=True,
    wanted=lambda settings: bool(settings.cube),
    cost=Cost(0.5, per_million_cells=0.1, per_raw_gb=10.0, per_million_voxels=0.25),
)
CUBE_SPECTRUM = Stage(
    "cube_spectrum",
    rule="cube_spectrum",
    replaces=INTEGRATE,
    inputs=(CUBE,),
    settings=("cosmology", "rebin"),
    output=INTEGRATE.output,
    cost=Cost(0.05, per_thousand_bins=0.01),
)
PLOTS = Stage(
    "plots",
    rule="plot",
    inputs=(INTEGRATE, AVERAGE, CUBE),
    settings=("plot_formats",),
    wanted=lambda settings: settings.plots != "none",
    cost=Cost(0.15),
)
DIAGNOSTICS = Stage(
    "diagnostics",
    rule="plot_diagnostics",
    inputs=(BIN, X, GODEC, INTEGRATE, AVERAGE, INJECT),
    settings=("plot_formats",),
    wanted=lambda settings: settings.plots == "all",
    cost=Cost(0.6, per_million_cells=0.1),
)
EXPORT = Stage(
    "export",
    rule="export",
    inputs=(INTEGRATE, AVERAGE, INJECT, CUBE, PLOTS, DIAGNOSTICS),
    settings=("target", "exclude"),
    cost=Cost(0.1, per_thousand_bins=0.03, per_million_voxels=0.05),
)
STACK = Stage(
    "stack",
    rule="stack_target",
    gathers=(INTEGRATE, AVERAGE),  # it repeats the averages' findings, and a lone one is the stack
    output="stack.zarr",
    threaded=True,
    cost=Cost(0.05, per_thousand_bins=0.15),
)
MOSAIC = Stage(
    "mosaic",
    rule="stack_cubes",
    gathers=(CUBE,),
    inputs=(STACK,),  # for the names and the doubts of its lines
    output="cube.zarr",
    wanted=CUBE.wanted,
    cost=Cost(0.1, per_million_voxels=0.15),
)
TARGET_PLOTS = Stage(
    "target_plots",
    rule="plot_target",
    inputs=(STACK, MOSAIC),
    settings=("plot_formats",),
    wanted=PLOTS.wanted,
    cost=Cost(0.05),
)
TARGET_EXPORT = Stage(
    "target_export",
    rule="export_target",
    inputs=(STACK, MOSAIC, TARGET_PLOTS),
    cost=Cost(0.05, per_million_voxels=0.05),
)

# Each in an order in which it can run. The last writes summary.json.
SWITCHED_PATH = (
    *(BIN, HOT, X, DRIFT, GODEC, INTEGRATE, AVERAGE, INJECT, CUBE),
    *(DIAGNOSTICS, PLOTS, EXPORT),
)
MAP_PATH = (CUBE, CUBE_SPECTRUM, AVERAGE, PLOTS, EXPORT)  # of a map that has references
OBSERVATION_STAGES = (*SWITCHED_PATH[:-1], CUBE_SPECTRUM, EXPORT)  # those of either path
TARGET_STAGES = (STACK, MOSAIC, TARGET_PLOTS, TARGET_EXPORT)
STAGES = {stage.name: stage for stage in (*OBSERVATION_STAGES, *TARGET_STAGES)}


def path_of(referenced_map: bool) -> tuple[Stage, ...]:
    return MAP_PATH if referenced_map else SWITCHED_PATH


def in_role(stage: Stage, path: Sequence[Stage]) -> Stage | None:
    """The one of these stages that makes its output."""
    return next((own for own in path if own.role is stage.role), None)


def final_store(folder: Path) -> Path | None:
    """The spectrum of an observation or a target, if its folder has one."""
    stores = (folder / str(stage.output) for stage in (INTEGRATE, STACK))
    return next(filter(Path.is_dir, stores), None)
