"""Reduce one observation with the instrument team's `b4r` package. Runs in b4r's environment.

usage: b4r_peer.py ARCHIVE OUTPUT OBSNUM CALNUM
"""

import sys
from pathlib import Path

import numpy as np
from b4r.pipe import LibB4Rtools as tools
from b4r.pipe.godec import GoDecDataSet

BOARDS = {1: ("pol1", "lsb"), 2: ("pol1", "usb"), 3: ("pol2", "lsb"), 4: ("pol2", "usb")}


def main(archive: str, output: str, obsnum: int, calnum: int) -> None:
    tools.globBaseDir, tools.globLogDir = archive, output
    binned = tools.B4Rdataset(obsnum, calnum)
    binned.Pipeline(binning=256)
    binned.PsQlook(highz=True)
    whole = tools.B4Rdataset(obsnum, calnum)
    whole.Pipeline(binning=1)
    frequency, godec = [], []
    for polarisation, sideband in BOARDS.values():
        data = GoDecDataSet(
            whole, binning=256, pol=[polarisation], sideband=sideband, globLogDir=output
        )
        data.B4Rdata2GoDecInput()
        data.GoDecCal()
        data.outputResult()
        frequency.append(data.lsbfreq if sideband == "lsb" else data.usbfreq)
        godec.append(np.mean(data.T_cal, axis=0))
    np.savez(
        Path(output) / f"{obsnum}.npz",
        frequency=frequency,
        godec=godec,
        t_sys=binned.Tsys,
        on_minus_off=np.mean(binned.onoffspecs_raw, axis=0),
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
