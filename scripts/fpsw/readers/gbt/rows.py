"""What SDFITS rows say of themselves, with the gaps of older files filled in."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.readers.gbt.sdfits import Table
from fpsw.readers.positions import usual_place

Rows = np.ndarray  # structured: the columns below, and ROW and TIME (Unix s)
Span = tuple[int, int]  # rows [start, stop) of a table

_TEXTS = "OBJECT OBSMODE PROJID TELESCOP FRONTEND DATE-OBS TIMESTAMP SAMPLER CALPOSITION"
_TEXTS += " CTYPE1 CTYPE2 RADESYS VELDEF SIMULATE"
_NUMBERS = "EXPOSURE DURATION LST CRVAL1 CDELT1 CRPIX1 CRVAL2 CRVAL3 TRGTLONG TRGTLAT EQUINOX"
_NUMBERS += " VFRAME VELOCITY TCAL TAMBIENT TWARM FEEDXOFF FEEDEOFF VSPDELT VSPRVAL VSPRPIX"
_NUMBERS += " RESTFREQ SITELONG SITELAT SITEELEV"
_COLUMNS: dict[str, Any] = {"CAL": "F", "SIG": "T", "FEED": 1, "SUBREF_STATE": 1}
_COLUMNS |= dict.fromkeys(_TEXTS.split(), "") | dict.fromkeys(_NUMBERS.split(), np.nan)
_COLUMNS |= dict.fromkeys(("SCAN", "PROCSEQN", "SRFEED", "CRVAL4"), 0)
_COLUMNS |= dict.fromkeys(("FDNUM", "IFNUM", "PLNUM", "INT"), -1)
# Cross products and Stokes Q, U and V are not powers.
_NOT_POWER = (-3, -4, -7, -8, 2, 3, 4)
_SECOND_POLARISATION = (-2, -6)


class Key(NamedTuple):
    """Which board a row belongs to."""

    feed: int
    band: int
    polarisation: int

    def __str__(self) -> str:
        return f"feed {self.feed}, IF {self.band}, pol {self.polarisation}"


def read_rows(table: Table, spans: Sequence[Span]) -> Rows:
    """The total-power rows among those of one scan."""
    numbers = np.concatenate([np.arange(*span) for span in spans])
    columns = table.columns(numbers, _COLUMNS)
    columns |= {"ROW": numbers, "TIME": _times(columns["DATE-OBS"])}
    rows = np.empty(len(numbers), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        rows[name] = values
    if not table.has("EXPOSURE"):
        rows["EXPOSURE"] = rows["DURATION"]
    for name in ("CAL", "SIG"):
        rows[name] = np.where(np.isin(rows[name], ("T", "t", "True", "1")), "T", "F")
    rows = rows[~np.isin(rows["CRVAL4"], _NOT_POWER)]
    _number_boards(rows)
    return rows


def by_board(rows: Rows) -> Iterator[tuple[Key, Rows]]:
    labels = np.column_stack([rows["FDNUM"], rows["IFNUM"], rows["PLNUM"]])
    keys, which = np.unique(labels, axis=0, return_inverse=True)
    for number, key in enumerate(keys.tolist()):
        yield Key(*key), rows[which.ravel() == number]


def frequency_at(rows: Rows, channel: float | Ints) -> Floats:
    """Hz, for a channel counted from 0."""
    return np.asarray(rows["CRVAL1"] + (channel + 1 - rows["CRPIX1"]) * rows["CDELT1"])


def pointed_at(rows: Rows) -> tuple[float, float]:
    """Degrees, in the scan's own system, at which their feed pointed. NaN unless on the sky."""
    if not len(rows) or not rows["CTYPE2"][0].upper().startswith(("RA", "GLON")):
        return np.nan, np.nan
    return usual_place(rows["CRVAL2"], rows["CRVAL3"])


def _number_boards(rows: Rows) -> None:
    """Early files name only the feed, the Stokes code and the sampler."""
    if (rows["FDNUM"] < 0).any():
        rows["FDNUM"] = (rows["FEED"] - 1).clip(0)
    if (rows["PLNUM"] < 0).any():
        rows["PLNUM"] = np.isin(rows["CRVAL4"], _SECOND_POLARISATION)
    if (rows["IFNUM"] < 0).any():
        bands: dict[tuple[int, int], dict[object, int]] = {}
        taken: dict[tuple[object, ...], int] = {}
        for i, row in enumerate(rows):
            board = (row["FDNUM"], row["PLNUM"])
            # Without even a sampler, the bands of one dump come in turn.
            dump = (*board, row["DATE-OBS"], row["CAL"], row["SIG"])
            taken[dump] = taken.get(dump, -1) + 1
            own = bands.setdefault(board, {})
            rows["IFNUM"][i] = own.setdefault(row["SAMPLER"] or taken[dump], len(own))


def _times(dates: np.ndarray) -> Floats:
    known = {date: _parsed(date) for date in set(dates)}
    return np.array([known[date] for date in dates], float)


def _parsed(date: str) -> float:
    try:
        # The filler can round the seconds up to 60.00.
        minute, _, seconds = date.removesuffix("Z").rpartition(":")
        return datetime.fromisoformat(minute).replace(tzinfo=UTC).timestamp() + float(seconds)
    except ValueError:
        return np.nan
