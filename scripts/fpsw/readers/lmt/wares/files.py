"""Open the files that `locate` picked. A file's role is LOG, or the number of its ROACH."""

from collections.abc import Iterable

from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.instrument import File
from fpsw.readers.lmt.files import conflict
from fpsw.readers.lmt.wares.roach import Damaged, Roach

ROACHES = 8
OF_SCAN = "scan "  # before the role of a scan's file, among its calibration's


def open_roaches(
    files: Iterable[File], obsnum: int, prefix: str = ""
) -> tuple[dict[int, Roach], list[str]]:
    """Those that can be read, by number; and why each of the others cannot."""
    roaches: dict[int, Roach] = {}
    faults = []
    numbers = {f"{prefix}{number}": number for number in range(ROACHES)}
    for file in (file for file in files if file.role in numbers):
        try:
            roach = Roach(file.path)
        except Damaged as fault:
            faults.append(str(fault))
            continue
        first = roaches.setdefault(number := numbers[file.role], roach)
        if first is not roach and not first.same_content(roach):
            raise FpswError(conflict(first.path, file.path, f"roach{number} of obsnum {obsnum}"))
    return roaches, faults


def doubts(roaches: Iterable[Roach], obsnum: int) -> list[Finding]:
    findings = []
    for roach in roaches:
        if roach.is_cut:
            findings.append(lmt.ROACH_CUT(path=roach.path))
        if roach.obsnum and roach.obsnum != obsnum:
            recorded = int(roach.obsnum)
            findings.append(lmt.OBSNUM_MISFILED(path=roach.path, obsnum=obsnum, recorded=recorded))
    return findings
