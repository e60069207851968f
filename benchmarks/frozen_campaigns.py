"""The campaigns that frozen.py reduces. Each function writes its raw data into an empty folder."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import ZipStore

from fpsw.simulate import deshima as filters
from fpsw.simulate import patterns
from fpsw.simulate.archive import write_archive
from fpsw.simulate.routes import Route
from fpsw.simulate.scanning import Source, scanned_series
from fpsw.simulate.sky import Line
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SIDEREAL_DAY
from frozen_raw import (
    B4R,
    BRIGHT,
    BS,
    CLOUD,
    LINES,
    ONE_MM,
    PS,
    RASTER,
    WINDOW,
    mispoint,
    series,
    spoil_roach,
    spoil_xffts,
    xffts_records,
)

Keys = dict[str, Any]  # as in a YAML file


@dataclass(frozen=True)
class Setup:
    found: dict[str, Keys] | None = None  # runs `fpsw init`, and adds keys to its files by pattern
    written: dict[str, Keys] = field(default_factory=dict)  # an `input` is NAME.nc unless given
    defaults: Keys = field(default_factory=dict)
    targets: dict[str, Keys] = field(default_factory=dict)


SIMULATED: dict[str, Callable[[Path], Setup]] = {}
REAL: dict[str, Callable[[Path, Path], Setup]] = {}  # these also take the reference data


def simulated(write: Callable[[Path], Setup]) -> None:
    SIMULATED[write.__name__] = write


def real(write: Callable[[Path, Path], Setup]) -> None:
    REAL[write.__name__] = write


@simulated
def b4r(raw: Path) -> Setup:
    write_archive(raw, [B4R], boards=(1, 2, 3))
    return Setup({}, defaults={"line_windows": WINDOW})


@simulated
def b4r_damaged(raw: Path) -> Setup:
    slewing = replace(B4R, obsnum=86900, start=B4R.start + timedelta(minutes=20))
    write_archive(raw, [B4R, slewing], (1,), routes={86900: Route("Ps", size=120.0, cycles=3)})
    spoil_xffts(xffts_records(raw, 0), xffts_records(raw, 1))
    mispoint(raw, B4R.obsnum, (9, 13, 5), (19.5, 22, -50), (70, 72, 5))
    return Setup({})


@simulated
def b4r_map(raw: Path) -> Setup:
    route = Route(frame="Ra", size=50.0, reference=True, stay=2.0)
    write_archive(raw, [replace(B4R, lines=BRIGHT)], (1,), routes={B4R.obsnum: route})
    return Setup({}, defaults={"bin": 512})


@simulated
def sequoia(raw: Path) -> Setup:
    nod = replace(BS, obsnum=BS.obsnum + 10, start=BS.start + SIDEREAL_DAY)
    add_observations(raw, [PS, nod], (2, 6))
    return Setup({})


@simulated
def sequoia_damaged(raw: Path) -> Setup:
    slow = replace(PS, move=3.0, banks=PS.banks[:1])
    nod = replace(slow, program="Bs", pixels=(10, 8), move_first=True, gain_change=0.03)
    nod = replace(nod, obsnum=PS.obsnum + 10, start=PS.start + SIDEREAL_DAY)
    add_observations(raw, [slow, nod], (2,))
    for obsnum in (slow.obsnum, slow.calnum, nod.obsnum):
        spoil_roach(raw, obsnum)
    mispoint(raw, slow.obsnum, (7.2, 7.8, 5), (12, 15, -120))
    return Setup({f"*{slow.obsnum}": {"blank_pixels": True}})


@simulated
def one_mm(raw: Path) -> Setup:
    add_observations(raw, [ONE_MM])
    return Setup({}, defaults={"velocity_system": "barycentric optical"})


@simulated
def sequoia_map(raw: Path) -> Setup:
    """With references, and loads within the map."""
    route = replace(RASTER, loads_every=2)
    add_observations(raw, [replace(CLOUD, route=route, gain_change=0.03)], (1,))
    return Setup({}, defaults={"plots": "summary"})


@simulated
def sequoia_map_no_reference(raw: Path) -> Setup:
    route = Route("Lissajous", size=110.0, seconds=40.0)
    line = replace(PS.lines[0], peak=3.0)
    point = replace(CLOUD, program="Lissajous", route=route, clumps=(), lines=(line,), tracking=10)
    add_observations(raw, [point], (2,))
    return Setup({}, defaults={"cube_axes": "galactic"})


@simulated
def mosaic(raw: Path) -> Setup:
    """A target of two tiles, a month apart."""
    for night, east in enumerate((30.0, -30.0)):
        start, route = CLOUD.start + 30 * night * SIDEREAL_DAY, replace(RASTER, middle=(east, 0.0))
        tile = replace(CLOUD, obsnum=CLOUD.obsnum + 10 * night, start=start, route=route)
        add_observations(raw, [tile], (1,))
    return Setup({}, defaults={"jy_per_k": 2.8, "cube_velocities": [10, 70]})


@simulated
def neutral_scans(raw: Path) -> Setup:
    """A raster over two sources, and position switching with dumps on the way."""
    other = Source(15.0, -10.0, (Line(130.3, 2.0, 300.0),))
    raster = patterns.raster(60.0, speed=15.0, dump=0.2)
    scanned_series(replace(B4R, lines=BRIGHT), raster, [other], 64).to_netcdf(raw / "raster.nc")
    scanned_series(B4R, patterns.switching(4), channels=64).to_netcdf(raw / "slews.nc")
    return Setup(written={"raster": {}, "slews": {}})


@simulated
def deshima(raw: Path) -> Setup:
    bank = filters.Bank.drawn()
    source = bank.seen([Line(350.0, 0.3, 900.0)], 0.05)
    filters.chopped(bank, source).to_netcdf(raw / "chopped.nc")
    scanned = filters.scanned(bank, 10 * source, patterns.daisy(120.0, 60.0), 20.0)
    scanned.to_netcdf(raw / "daisy.nc")
    return Setup(written={"chopped": {}, "daisy": {"target": "daisy"}})


@simulated
def calibrations(raw: Path) -> Setup:
    data = series(lines=BRIGHT, continuum=0.5)
    cold = 0.45 * data["hot"]
    data.assign(cold=cold).assign_attrs(T_hot=283.0, T_cold=77.0).to_netcdf(raw / "two_loads.nc")
    sky = 350.0 * data["power"] / data["hot"] - 77.0
    data.assign(t_sky=sky).drop_vars(["power", "hot"]).to_netcdf(raw / "t_sky.nc")
    data.assign(t_sys=106.0).drop_vars("hot").to_netcdf(raw / "t_sys.nc")
    with_sky = {"input": "two_loads.nc", "calibration": "two_load_sky", "cmb": True}
    return Setup(written={"two_loads": {}, "two_load_sky": with_sky, "t_sky": {}, "t_sys": {}})


@simulated
def nights(raw: Path) -> Setup:
    """A stack with a member that fails, one that is excluded, and one from another dish."""
    for night, name in enumerate(("first", "second", "other_dish")):
        data = series(seed=night, start=B4R.start + 20 * night * SIDEREAL_DAY)
        dish = "Other" if name == "other_dish" else "LMT"
        data.assign_attrs(telescope=dish).to_netcdf(raw / f"{name}.nc")
    data.assign(hot=0.1 * data["hot"]).to_netcdf(raw / "failed.nc")
    written: dict[str, Keys] = {"first": {}, "second": {}, "failed": {}}
    written["other_dish"] = {"jy_per_k": 6.0}
    written["excluded"] = {"input": "first.nc", "exclude": True, "reference": "plain"}
    defaults = {"jy_per_k": 3.1, "beam_efficiency": 0.6, "rebin": 150}
    return Setup(None, written, defaults, {B4R.source: {"redshift": 2.5543, "species": ["CO"]}})


@simulated
def wide(raw: Path) -> Setup:
    """Over 1,024 channels: a lone stack, and a stack of two."""
    written: dict[str, Keys] = {"lone": {"target": "lone"}, "first": {}, "second": {}}
    for night, name in enumerate(written):
        start = B4R.start + 20 * night * SIDEREAL_DAY
        data = series(1100, seed=night, start=start, lines=BRIGHT, neighbour_share=0.15, cycles=4)
        data.to_netcdf(raw / f"{name}.nc")
    return Setup(None, written, {"rebin": 40, "line_windows": WINDOW})


@simulated
def inject(raw: Path) -> Setup:
    series(boards=(1, 3)).to_netcdf(raw / "injected.nc")
    line = {"window": WINDOW[0], "name": "CO(4-3)", "rest_frequency": 461.040768}
    return Setup(written={"injected": {"inject": {"count": 3}, "line_windows": [line]}})


@simulated
def figures(raw: Path) -> Setup:
    series(curvature=0.02).to_netcdf(raw / "first.nc")
    series(seed=1, start=B4R.start + SIDEREAL_DAY).to_netcdf(raw / "second.nc")
    return Setup(None, {"first": {}, "second": {"plots": "none"}}, {"plots": "all"})


@simulated
def settings(raw: Path) -> Setup:
    """Settings by board, and settings without effect."""
    series(256, (1, 2, 3)).to_netcdf(raw / "by_board.nc")
    boards = {
        1: {"r": 3, "k": 12, "w": 5, "flag_frequencies": [[130.5, 130.6]], "T_atm": 260},
        2: {"drift_rank": 2, "edge_trim": 0.1, "flag_scans": [3], "emission_only": True},
        3: {"sparse_id": "elementwise", "reference": "plain", "flag_times": [[0, 3]]},
    }
    by_board = {"per_board": boards, "baseline": 2, "weighting": "uniform", "bin": 2}
    idle: Keys = {"input": "by_board.nc", "target": "idle", "boards": [1, 2, 7], "lo1": 137}
    idle |= {"flag_frequencies": [[1, 2]], "flag_times": [[9000, 9100]], "flag_scans": [700]}
    idle |= {"T_hot": 280, "t_sys": 90, "calibration": "hot", "guard_width": 9000, "w": 5}
    idle |= {"pixel_size": 3, "line_windows": [[200, 201]], "line_width": 300, "rebin": 1}
    idle["per_board"] = {1: {"k": 0, "emission_only": True}, 2: {"drift_rank": 500}, 5: {"r": 2}}
    return Setup(None, {"by_board": by_board, "idle": idle}, {"max_offset": 3, "T_cold": 70})


@simulated
def awkward_sky(raw: Path) -> Setup:
    """Curved baselines, ozone, spurs, a line in the OFF, and a blank night."""
    data = series(
        512,
        (1, 3),
        lines=(*LINES, Line(130.6, -0.2, 60.0)),
        common_lines=(Line(129.1, 1.0, 30.0),),
        continuum=1.0,
        continuum_ripple=0.02,
        curvature=0.05,
        steady_wave=0.02,
        ozone=0.05,
        throw=0.002,
        roll_off=True,
        spurs=3,
        drift=3.0,
    )
    data["power"][0, 20, 200:230] *= 1.2
    data["power"][1, 33] = np.nan
    data.to_netcdf(raw / "awkward.nc")
    series(lines=(), source="Blank").to_netcdf(raw / "blank.nc")
    return Setup(written={"awkward": {}, "blank": {"line_windows": WINDOW}})


@real
def gbt(raw: Path, reference: Path) -> Setup:
    """Noise diodes."""
    for name in ("NGC2415", "W43"):
        shutil.copytree(reference / "gbt" / name, raw / name)
    return Setup({"NGC2415*": {"bin": 16}, "W43*": {"boards": [1, 2, 3], "bin": 4}})


@real
def gbt_nods(raw: Path, reference: Path) -> Setup:
    """A vane, two loads, and a nodding subreflector."""
    for name in ("AGBT22A_325_23", "M82"):
        shutil.copytree(reference / "gbt" / name, raw / name)
    shutil.copy(reference / "TRCO_230413_Ka_scan43.fits", raw)
    return Setup({"M82*": {"bin": 32}, "*325_23*": {"bin": 2}, "*TRCO*": {"bin": 4}})


@real
def gbt_hard(raw: Path, reference: Path) -> Setup:
    """Orion is given no T_sys, and fails."""
    shutil.copytree(reference / "gbt-hard", raw, dirs_exist_ok=True)
    return Setup({"U10629*": {"t_sys": 28}}, defaults={"bin": 32})


@real
def deshima_real(raw: Path, reference: Path) -> Setup:
    """A stare at Saturn, which is refused, and its quiet first seconds labelled as two nods."""
    stare = shutil.copy(reference / "dems_20171103184436.zarr.zip", raw / "stare.zarr.zip")
    store: Any = ZipStore(stare)
    with store:
        quiet = xr.open_dataarray(store, engine="zarr")[:1000].load().drop_encoding()
    dump = np.arange(len(quiet))
    state, beam = np.where(dump < 500, "ON", "OFF"), np.where(dump // 8 % 2, "B", "A")
    nods = quiet.assign_coords(state=("time", state), beam=("time", beam))
    nods.to_zarr(raw / "dems_20171103184436.zarr", zarr_format=2)
    return Setup({}, {"stare": {"input": "stare.zarr.zip"}})


@real
def masers(raw: Path, reference: Path) -> Setup:
    """Neutral files from Sardinia and Torun."""
    for name in ("srt/omega_oh_2MHz", "torun/g25p411_20140920_a", "torun/g25p411_20140920_b"):
        shutil.copy(reference / f"{name}.nc", raw)
    halves = {f"g25p411_20140920_{half}": {"target": "G25", "bin": 4} for half in "ab"}
    return Setup(written={"omega_oh_2MHz": {}, **halves})
