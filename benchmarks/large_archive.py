"""An archive of thousands of observations that is all headers, to time the index and dry runs."""

import struct
from dataclasses import replace
from pathlib import Path

import netCDF4

from fpsw.simulate.archive import write_archive
from fpsw.simulate.scenarios import CO43

LOG_VARIABLES = 231  # as in a real log; the time to open one follows their number
PAPER_DUMP_BYTES = 600 * 131_328


def write_large_archive(folder: Path, count: int) -> None:
    """Dumps are sparse files of the paper's size, under the name that has no obsnum."""
    seed = folder.with_name(folder.name + "-seed")
    write_archive(seed, [replace(CO43, cycles=1, on_dumps=1, off_dumps=1)], boards=[1])
    logs, dumps = sorted(seed.glob("lmttpm/*")), sorted(seed.glob("xffts/*"))
    for path in logs:
        with netCDF4.Dataset(path, "a") as log:
            for i in range(LOG_VARIABLES - len(log.variables)):
                log.createVariable(f"Header.Filler.{i}", "f8").units = "rad"
    templates = [
        (log.read_bytes(), dump.read_bytes()[:256]) for log, dump in zip(logs, dumps, strict=True)
    ]

    folder.mkdir()
    for obsnum in range(100_000, 100_000 + 2 * count):
        log_bytes, header = templates[obsnum % 2]
        log_bytes = log_bytes.replace(
            struct.pack(">i", 86889 + obsnum % 2), struct.pack(">i", obsnum), 1
        )
        log_bytes = log_bytes.replace(b"PJ020941.3", b"Source%04d" % (obsnum // 20 % 10_000))
        (folder / f"lmttpm_2019-11-26_{obsnum}_01_0000.nc").write_bytes(log_bytes)
        for board in (1, 2, 3, 4):
            with (folder / f"xffts20191126{obsnum}.xfftsx.0{board}").open("wb") as file:
                file.write(header[:32] + struct.pack("<q", obsnum) + header[40:])
                file.truncate(PAPER_DUMP_BYTES)
