"""Reduce the Green Bank sessions of the reference data with `dysh`. Runs in dysh's environment.

The scans, IFs and feeds are those that `fpsw init` finds in the same folder.

usage: dysh_peer.py DATA OUTPUT
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.utils import iers
from dysh.fits.gbtfitsload import GBTFITSLoad
from dysh.spectra.spectrum import Spectrum, average_spectra

Spectra = Iterator[tuple[str, Spectrum]]


def switched(file: GBTFITSLoad, scan: int, bands: list[int]) -> Spectra:
    for band in bands:
        both = [file.getps(scan=scan, ifnum=band, plnum=pol, fdnum=0) for pol in (0, 1)]
        yield f"IF {band}", average_spectra([own.timeaverage() for own in both])


def argus(file: GBTFITSLoad) -> Spectra:
    """Feeds 8 and 10 nod. The others see blank sky, and are reduced as a check."""
    for feeds in ([8, 10], [9, 11], [0, 1], [2, 3]):
        t_sys = [[file.vanecal(43, fdnum=feed)] for feed in feeds]
        nod = file.getnod(scan=45, ifnum=0, plnum=0, fdnum=feeds, t_sys=t_sys)
        yield f"feeds {feeds[0]} and {feeds[1]}", nod.timeaverage()


def w_band(file: GBTFITSLoad) -> Spectra:
    t_sys = [[file.calseq(130, fdnum=feed, ifnum=1)[0]] for feed in (0, 1)]
    yield "IF 1", file.getnod(scan=131, ifnum=1, plnum=0, t_sys=t_sys).timeaverage()


def ka_band(file: GBTFITSLoad) -> Spectra:
    """Each feed has one polarisation. dysh takes one state for ON, so the second is upside down."""
    first, second = (
        file.subbeamnod(scan=43, fdnum=feed, ifnum=0, plnum=feed).timeaverage() for feed in (0, 1)
    )
    yield "IF 0", average_spectra([first, second * -1])


SESSIONS: dict[str, Callable[[GBTFITSLoad], Spectra]] = {
    "gbt/NGC2415": lambda file: switched(file, 152, [0]),
    "gbt/W43": lambda file: switched(file, 7, [0, 19, 42]),
    "gbt/AGBT22A_325_23": argus,
    "gbt/M82": w_band,
    "TRCO_230413_Ka_scan43.fits": ka_band,
}


def main(data: Path, output: Path) -> None:
    iers.conf.auto_download = False
    output.mkdir(parents=True, exist_ok=True)
    for path, reduce in SESSIONS.items():
        arrays: dict[str, Any] = {}
        for name, spectrum in reduce(GBTFITSLoad(data / path)):
            values = np.where(spectrum.mask, np.nan, spectrum.flux.to_value("K"))
            arrays[name] = np.stack([spectrum.spectral_axis.to_value("GHz"), values])
        np.savez(output / f"{Path(path).stem}.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
