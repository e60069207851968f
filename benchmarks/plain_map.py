"""A SEQUOIA map by numpy alone, to time fpsw against: calibrate, remove a constant, and grid.

usage: python benchmarks/plain_map.py ARCHIVE OBSNUM CUBE.npy
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np

from fpsw.arrays import Floats, Ints

T_AMBIENT, BEAM = 280.0, 12.3  # K; arcsec
CELL, KERNEL = BEAM / 3, BEAM / 2  # as fpsw's
REACH = 2  # cells on each side of a dump


def series(path: Path, prefix: str, *names: str) -> list[np.ndarray]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return [file[prefix + name][:] for name in names]


def read(
    archive: Path, obsnum: int, roach: int, is_map: bool
) -> tuple[Floats, Ints, Ints, list[Floats]]:
    """Of each row: its counts, its input, BufPos, and the log's offsets and angles."""
    (path,) = archive.glob(f"spectrometer/roach{roach}/roach{roach}_{obsnum}_*")
    data, inputs, time, read_out = series(
        path, "Data.Integrate.", "Data", "Inputs", "time", "read_time"
    )
    (log,) = archive.glob(f"ifproc/*_{obsnum:06}_*")
    names = ["TelTime", "BufPos"] + ["TelAzMap", "TelElMap", "ActParAng", "SourceEl"] * is_map
    clock, position, *track = series(log, "Data.TelescopeBackend.", *names)
    middle = np.repeat((time - read_out - 0.03)[inputs == 0], 4)
    sample = np.searchsorted(clock, middle).clip(max=len(clock) - 1)
    return data, inputs, position[sample], [own[sample] for own in track]


def main(archive: Path, obsnum: int, side: int = 129) -> Floats:
    total, weight = np.zeros((side, side, 0), np.float32), np.zeros((side, side))
    steps = np.arange(-REACH, REACH + 1)
    for roach in range(4):
        loads, load_inputs, load_position, _ = read(archive, obsnum - 4, roach, False)
        data, inputs, positions, track = read(archive, obsnum, roach, True)
        total = total if roach else np.zeros((side, side, data.shape[1]), np.float32)
        for number in range(4):
            hot, sky = (
                np.median(loads[(load_inputs == number) & (load_position == code)], axis=0)
                for code in (3, 2)
            )
            power, position = data[inputs == number], positions[inputs == number]
            azimuth, elevation, angle, height = (own[inputs == number] for own in track)
            column, row = divmod(4 * roach + number, 4)
            pixel = 27.9 * complex(column - 1.5, 1.5 - row) * np.exp(1j * (0.803 - height))
            offset = (azimuth + 1j * elevation) * 206264.8 - pixel
            place = -offset.conj() * np.exp(-1j * angle) / CELL + (1 + 1j) * (side // 2)
            stays = np.split(np.arange(len(power)), np.flatnonzero(np.diff(position)) + 1)
            for before, own, after in zip(stays, stays[1:], stays[2:], strict=False):
                if position[own[0]] != 0:
                    continue
                reference = (power[before].mean(axis=0) + power[after].mean(axis=0)) / 2
                with np.errstate(all="ignore"):
                    kelvin = T_AMBIENT * sky / (hot - sky) * (power[own] / reference - 1)
                kelvin = np.nan_to_num(kelvin)
                kelvin -= kelvin.mean(axis=1, keepdims=True)
                for spectrum, at, rms in zip(kelvin, place[own], kelvin.std(axis=1), strict=True):
                    x, y = round(at.real), round(at.imag)
                    if min(x, y) >= REACH and max(x, y) < side - REACH:
                        square = (x + steps - at.real) ** 2 + (y + steps[:, None] - at.imag) ** 2
                        share = (16 ** (-square * (CELL / KERNEL) ** 2) / rms**2).astype("f4")
                        cells = np.s_[y - REACH : y + REACH + 1, x - REACH : x + REACH + 1]
                        total[cells] += share[..., None] * spectrum
                        weight[cells] += share
    total /= np.where(weight > 0, weight, np.nan)[..., None]
    return total


if __name__ == "__main__":
    np.save(sys.argv[3], main(Path(sys.argv[1]), int(sys.argv[2])))
