"""NGC 2415 by `dysh`, with its OFF smoothed over each of some widths. Runs in its environment.

usage: smoothref_peer.py SESSION OUTPUT
"""

import sys

import numpy as np
from astropy.utils import iers
from dysh.fits.gbtfitsload import GBTFITSLoad

WIDTHS = (1, 5, 15, 31, 63, 127, 255, 511, 1023)


def main(session: str, output: str) -> None:
    iers.conf.auto_download = False
    file, arrays = GBTFITSLoad(session), {}
    for pol in (0, 1):
        for width in WIDTHS:
            scans = file.getps(scan=152, ifnum=0, plnum=pol, fdnum=0, smoothref=width)
            spectrum = scans.timeaverage()
            values = np.where(spectrum.mask, np.nan, spectrum.flux.to_value("K"))
            arrays[f"{pol} {width}"] = np.stack([spectrum.spectral_axis.to_value("GHz"), values])
    np.savez(output, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
