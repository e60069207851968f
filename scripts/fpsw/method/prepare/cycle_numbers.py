"""The numbers by which a user can flag each cycle."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.windows import consecutive, merged
from fpsw.method.prepare.schedule import run_starts

NO_CYCLE = -1


@dataclass(frozen=True)
class CycleNumbers:
    key: Literal["flag_scans", "flag_times"]
    ends: list[list[float]]  # of each cycle's range

    @classmethod
    def of(cls, cycle: Ints, scan: Ints, time: Floats, exposure: Floats, chopped: bool) -> Self:
        """From each dump's. Times serve where one scan holds several cycles, as when a subreflector
        nods. A `chopped` cycle has no time of its own, so it goes by the nods that it is from."""
        used = cycle != NO_CYCLE

        def ends(values: Floats | Ints, rows: Bools) -> Floats:
            starts = run_starts(cycle[rows])
            return np.column_stack([f.reduceat(values[rows], starts) for f in (np.fmin, np.fmax)])

        # The slew at the end of a scan may serve the next cycle as OFF.
        of_scan = np.unique(scan, return_inverse=True)[1]
        part = np.unique(of_scan * (cycle.max() + 2) + cycle + 1, return_inverse=True)[1]
        owned = used & (np.bincount(part)[part] > np.bincount(of_scan, used)[of_scan] / 2)
        if not chopped and np.isin(cycle[used], cycle[owned]).all():
            scans = ends(scan, owned)
            rising = scans[np.argsort(scans[:, 0])]
            if (rising[1:, 0] > rising[:-1, 1]).all():
                return cls("flag_scans", scans.tolist())
        seconds = ends(time + exposure / 2 - time[0], used)
        if chopped or np.isnan(seconds).any():
            return cls("flag_scans", ends(scan, used).tolist())
        # Rounded outwards, but not out of the first and the last dump.
        digits = max(0, int(np.ceil(-np.log10(exposure[used].min() / 4))))
        seconds += np.array([-0.5, 0.5]) / 10**digits
        return cls("flag_times", seconds.round(digits).tolist())

    def label(self, cycle: int) -> str:
        low, high = (f"{end:.10g}" for end in self.ends[cycle])
        return low if low == high else f"{low}–{high}"

    def ranges(self, cycles: Ints) -> list[list[float]]:
        """As the setting takes them, with one for each run of these cycles."""
        runs = ([end for cycle in run for end in self.ends[cycle]] for run in consecutive(cycles))
        whole = int if self.key == "flag_scans" else float
        return [list(map(whole, ends)) for ends in merged((min(own), max(own)) for own in runs)]
