"""GBTIDL's flag files, which lie beside the data."""

import os
from dataclasses import dataclass
from pathlib import Path

from fpsw.errors import FpswError

Ranges = list[tuple[float, float]]  # inclusive
_SELECTORS = 6  # RECNUM, SCAN, INTNUM, PLNUM, IFNUM, FDNUM; then BCHAN, ECHAN, IDSTRING


@dataclass(frozen=True)
class Rule:
    selectors: list[Ranges]
    channels: list[slice]

    def applies(self, *values: int) -> bool:
        """To a row with this record, scan, integration, polarisation, band and feed."""
        return all(
            any(low <= value <= high for low, high in ranges)
            for value, ranges in zip(values, self.selectors, strict=True)
        )

    def covers_scan(self, scan: int) -> bool:
        return any(low <= scan <= high for low, high in self.selectors[1])


def flag_file(path: str) -> str | None:
    beside = os.path.splitext(path.removesuffix(".gz"))[0] + ".flag"
    return beside if os.path.isfile(beside) else None


def read_rules(path: str) -> list[Rule]:
    """All but those for VEGAS spurs, which the filler writes whether or not a spur shows."""
    cure = "Mend it, or name it under `ignore_files`."
    try:
        lines = Path(path).read_text("utf-8-sig", "replace").splitlines()
    except OSError as error:
        raise FpswError(f"{path}: cannot be read ({error.strerror}). {cure}") from None
    rules, in_header = [], False
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("["):
            in_header = line.lower() != "[flags]"
        elif line and not (in_header or line.startswith("#") or "VEGAS_SPUR" in line):
            try:
                rules.append(_rule(line.split("|")))
            except (ValueError, IndexError):
                raise FpswError(f"{path}, line {number}: is not a GBTIDL flag. {cure}") from None
    return rules


def _rule(fields: list[str]) -> Rule:
    first, last = (fields[_SELECTORS + end].split(",") for end in (0, 1))
    channels = [
        slice(int(_bound(low, 0)), None if high.strip() in ("*", "") else int(high) + 1)
        for low, high in zip(first, last, strict=True)
    ]
    return Rule([_ranges(text) for text in fields[:_SELECTORS]], channels)


def _ranges(text: str) -> Ranges:
    ends = (part.split(":", 1) for part in text.split(","))
    return [(_bound(own[0], 0), _bound(own[-1], float("inf"))) for own in ends]


def _bound(text: str, default: float) -> float:
    return default if text.strip() in ("*", "") else int(text)
