"""What `reference: auto` gains on real spectra, beside dysh's `smoothref`."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d

import real_lines
from fpsw.arrays import Bools, Floats
from fpsw.readers.registry import open_observation
from fpsw.settings.model import Settings
from fpsw.stages.table import INTEGRATE
from in_memory import Stores
from tables import print_table

DYSH = Path(__file__).parents[1] / ".peers" / "dysh" / "bin" / "python"
SIZES = (1, 4, 16)  # channels
BASELINE = 8  # times the size; structure beyond it is not counted as scatter


def scatter(values: Floats, free: Bools, size: int) -> float:
    """Of running means of `size` channels, about a wider running mean."""
    free = free & np.isfinite(values)
    values = np.where(free, values, 0.0)

    def running(width: int) -> tuple[Floats, Floats]:
        share = uniform_filter1d(1.0 * free, width, mode="constant")
        return uniform_filter1d(values, width, mode="constant") / share.clip(1e-6), share

    (narrow, _), (wide, share) = running(size), running(BASELINE * size + size % 2)
    return float(np.sqrt(np.mean((narrow - wide)[free & (share > 0.9)] ** 2)))


def gains(board: xr.Dataset, method: Floats | None = None) -> list[float]:
    """The line-free scatter of `conventional` over that of `unbiased`, or of another spectrum."""
    free = (board["line_mask"].values == 0) & np.isfinite(board["unbiased"].values)
    other = board["unbiased"].values if method is None else method
    return [
        scatter(board["conventional"].values, free, size) / scatter(other, free, size)
        for size in SIZES
    ]


def boards(folder: Path) -> Iterator[tuple[str, xr.Dataset]]:
    sessions = {"NGC 2415": "TGBT21A_501_11", "W43": "AGBT17B_173_04"} | real_lines.WITHOUT_LINES
    for name, session in sessions.items():
        result = real_lines.reduce_session(folder, session)
        for row in range(2):
            yield f"{name}, board {int(result['board'][row])}", result.isel(board=row)
    for name, (stem, _) in real_lines.SARDINIA.items():
        settings = Settings(input=str(folder / "srt" / f"{stem}.nc"))
        yield name, Stores(*open_observation(settings), settings)[INTEGRATE].isel(board=0)


def real(folder: Path) -> None:
    rows, galaxy = [], []
    for name, board in boards(folder):
        facts = board.attrs["boards"][str(int(board["board"]))]
        own = facts["reference"]
        cells = [name, _joined(gains(board)), f"{own['channel_gain']:.2f}"]
        cells += [
            f"{own['reach_km_s']:.0f}",
            f"{facts['checks']['line_free']['rms_over_error']:.2f}",
        ]
        line = max(facts["lines"], key=lambda own: abs(own["snr"]), default=None)
        fluxes = [
            f"{line[f'{key}flux_k_km_s']:.2f} ± {line[f'{key}flux_err_k_km_s']:.2f}"
            for key in ("", "plain_")
            if line
        ]
        rows.append([*cells, "; ".join(fluxes)])
        galaxy += [board] * name.startswith("NGC")
    heads = ["", "Scatter falls by, in 1; 4; 16 channels", "Stated gain", "Holds up to, km/s"]
    print_table([*heads, "Channel pulls", "Strongest line, K km/s: `auto`; plain"], rows)
    if DYSH.exists():
        _smoothref(folder, galaxy)
    else:
        print("dysh's `smoothref` is skipped. Run `make test-peers` to install dysh.\n")


def _smoothref(folder: Path, galaxy: list[xr.Dataset]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        output, script = Path(scratch) / "dysh.npz", Path(__file__).with_name("smoothref_peer.py")
        command = [DYSH, script, folder / "gbt" / "NGC2415", output]
        subprocess.run(command, check=True, capture_output=True)
        theirs = dict(np.load(output))
    rows = [["fpsw, `reference: auto`", *(_joined(gains(board)) for board in galaxy)]]
    for width in dict.fromkeys(key.split()[1] for key in theirs):
        spectra = (theirs[f"{pol} {width}"][1] for pol in (0, 1))
        cells = (_joined(gains(*own)) for own in zip(galaxy, spectra, strict=True))
        rows.append([f"dysh, `smoothref={width}`", *cells])
    print_table(["NGC 2415: scatter falls by, in 1; 4; 16 channels", "Pol 0", "Pol 1"], rows)


def _joined(values: list[float]) -> str:
    return "; ".join(f"{value:.2f}" for value in values)
