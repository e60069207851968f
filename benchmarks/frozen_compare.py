"""Read every value of two finished campaigns, without fpsw, and say how they differ."""

import base64
import csv
import json
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
import yaml
from astropy.io import fits
from astropy.table import Table
from PIL import Image

Key = tuple[str | int, ...]
Value = np.ndarray | list[str] | None  # numbers, or text

MUST_DIFFER = {"fpsw_code", "made_from"}
ROUNDING = 1000 * sys.float_info.epsilon  # of the peak. Such a change fails too, but in one line
_CODE_DIGEST = re.compile(r"(?<=fpsw code )[0-9a-f]{16}")
_NUMBER = re.compile(r"-?\d+\.?\d*")
_FITS_CARD_TEXT = 72  # characters


@dataclass(frozen=True)
class Difference:
    kind: Literal["number", "lost", "removed", "added", "text"]  # what is `removed` was no number
    file: Path  # within the campaign
    key: Key
    detail: str = ""
    relative: float = 0.0  # the largest change, over the larger of the two values
    of_peak: float = 0.0  # the same change over the array's largest value
    sigma: float | None = None  # the largest change in units of the error

    @property
    def fails(self) -> bool:
        return self.kind in ("number", "lost")

    @property
    def is_rounding(self) -> bool:
        return 0 < self.of_peak < ROUNDING and self.relative < np.inf


def compare(old: Path, new: Path) -> list[Difference]:
    """Of two campaigns' folders."""
    before, after = set(_files(old)), set(_files(new))
    found = [Difference("lost", file, ()) for file in sorted(before - after)]
    found += [Difference("added", file, ()) for file in sorted(after - before)]
    for file in sorted(before & after):
        found += _differences(file, _values(old, file), _values(new, file))
    return found


def _files(campaign: Path) -> Iterator[Path]:
    waiting = [campaign / "results", campaign / "observations"]
    while waiting:
        path = waiting.pop()
        if path.is_dir() and path.suffix != ".zarr":
            waiting += [own for own in path.iterdir() if not own.name.startswith(".")]
        elif path.exists():
            yield path.relative_to(campaign)


def _values(campaign: Path, file: Path) -> dict[Key, Value]:
    def leaves(key: Key, own: Any) -> Iterator[tuple[Key, Value]]:
        if isinstance(own, np.ndarray) and own.dtype.kind not in "biuf":
            own = own.tolist()
        if isinstance(own, dict):
            for name in (name for name in own if name not in MUST_DIFFER):
                yield from leaves((*key, str(name)), own[name])
        elif isinstance(own, list | tuple) and all(isinstance(item, str) for item in own):
            yield key, [_CODE_DIGEST.sub("", text.replace(str(campaign), "")) for text in own]
        elif isinstance(own, list | tuple):
            for index, item in enumerate(own):
                yield from leaves((*key, index), item)
        elif isinstance(own, int | float | np.number | np.bool_ | np.ndarray):
            yield key, np.asarray(own)
        elif own is None:
            yield key, None
        else:
            yield from leaves(key, [str(own)])

    return dict(leaves((), _READERS.get(file.suffix, _bytes)(campaign / file)))


def _store(path: Path) -> dict[str, Any]:
    store = xr.open_zarr(path, chunks=None, decode_cf=False)
    content: dict[str, Any] = {"attrs": store.attrs}
    for name, own in store.variables.items():
        content[str(name)] = own.values
        content[f"{name}:"] = own.attrs | {"dims": " ".join(map(str, own.dims))}
        content[f"{name}:"]["dtype"] = own.dtype.name
    return content


def _ecsv(path: Path) -> dict[str, Any]:
    table = Table.read(path, format="ascii.ecsv")
    content: dict[str, Any] = {"meta": dict(table.meta)}
    for name, own in table.columns.items():
        numeric = own.dtype.kind in "biuf"
        column: np.ma.MaskedArray = np.ma.array(own.data, float if numeric else str)
        content[name] = np.asarray(column.filled(np.nan if numeric else ""))
        content[f"{name}:"] = {"unit": own.unit, "description": own.description}
    return content | {"columns": " ".join(table.colnames)}


def _csv(path: Path) -> dict[str, Any]:
    def column(cells: list[str]) -> np.ndarray | list[str]:
        spelt = {"": "nan", "True": "1", "False": "0"}
        try:
            return np.array([float(spelt.get(cell, cell)) for cell in cells])
        except ValueError:
            return cells

    with path.open(newline="", encoding="utf-8") as file:
        columns = {name: column(cells) for name, *cells in zip(*csv.reader(file), strict=True)}
    return columns | {"columns": " ".join(columns)}


def _fits(path: Path) -> dict[str, Any]:
    content: dict[str, Any] = {}
    with fits.open(path, memmap=False) as units:
        for unit in units:
            header = {name: unit.header[name] for name in unit.header}
            header["COMMENT"] = list(header.get("COMMENT", ()))
            header["HISTORY"] = _history(list(header.get("HISTORY", ())))
            header["comments"] = [own for own in unit.header.comments if own]
            content[f"{unit.name}:"] = header
            if isinstance(unit, fits.BinTableHDU):
                content[unit.name] = {n: np.asarray(unit.data[n]) for n in unit.columns.names}
            else:
                content[unit.name] = unit.data
    return content


def _history(cards: list[str]) -> dict[str, Any]:
    """Entries run on over cards. Each is `name: text`, and that of the settings is JSON."""
    entries: dict[str, list[str]] = {}
    name = "text"
    for card in cards:
        if begun := re.match(r"(input_files|warnings|settings): ", card):
            name = begun[1]
        own = entries.setdefault(name, [])
        text = card.ljust(_FITS_CARD_TEXT)[begun.end() if begun else 0 :]
        own.append(text if begun or not own else own.pop() + text)
    content: dict[str, Any] = {name: [*map(str.rstrip, own)] for name, own in entries.items()}
    return content | {"settings": [*map(json.loads, entries.get("settings", ()))]}


def _page(path: Path) -> dict[str, Any]:
    def floats(packed: str) -> np.ndarray:
        return np.frombuffer(base64.b64decode(packed), "<f4")

    def unpacked(entry: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(entry.get("offset"), str):
            return entry
        units = {
            unit: {"value": floats(values), "value_err": floats(errors)}
            for unit, (values, errors) in entry["units"].items()
        }
        return entry | {"offset": floats(entry["offset"]), "units": units}

    blocks = re.findall(r'"application/json" id="(.*?)">(.*?)</script>', path.read_text("utf-8"))
    return {name: json.loads(text, object_hook=unpacked) for name, text in blocks}


def _svg(path: Path) -> dict[str, Any]:
    text = path.read_text("utf-8")
    return {"numbers": np.array(_NUMBER.findall(text), float), "markup": _NUMBER.sub("", text)}


def _png(path: Path) -> dict[str, Any]:
    with Image.open(path) as image:
        return {"pixels": np.asarray(image.convert("RGBA"))}


def _bytes(path: Path) -> dict[str, Any]:
    return {"bytes": np.fromfile(path, np.uint8)}


_READERS: dict[str, Callable[[Path], Any]] = {
    ".zarr": _store,
    ".json": lambda path: json.loads(path.read_bytes()),
    ".yaml": lambda path: yaml.safe_load(path.read_bytes()),
    ".ecsv": _ecsv,
    ".csv": _csv,
    ".fits": _fits,
    ".fit": _fits,
    ".html": _page,
    ".svg": _svg,
    ".png": _png,
}


def _differences(file: Path, old: dict[Key, Value], new: dict[Key, Value]) -> Iterator[Difference]:
    for key in dict.fromkeys(_outermost(new.keys() - old.keys(), old)):
        yield Difference("added", file, key)
    for key, before in old.items():
        after = new.get(key)
        if key not in new:
            yield Difference("lost" if isinstance(before, np.ndarray) else "removed", file, key)
        elif isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
            if np.array_equal(before, after, equal_nan=True):
                continue
            if key[-1] == "warnings":  # a table's count of the sentences
                yield Difference("text", file, key, "the count of warnings")
            else:
                yield _moved(file, key, before, after, _error(key, old))
        elif isinstance(before, np.ndarray) or isinstance(after, np.ndarray):
            yield Difference("number", file, key, f"{before} -> {after}"[:80], np.inf)
        elif before != after:
            for change in _reworded(before or [], after or []):
                yield Difference("text", file, key, change)


def _outermost(added: set[Key], old: dict[Key, Value]) -> Iterator[Key]:
    """A new record is one addition, however much it holds."""
    known = {key[:n] for key in old for n in range(len(key) + 1)} if added else set()
    for key in sorted(added, key=str):
        yield next((key[:n] for n in range(len(key)) if key[:n] not in known), key)


def _error(key: Key, values: dict[Key, Value]) -> Value:
    """What is stored beside a number as its error, by the spellings of each kind of file."""
    words = str(key[-1]).split("_")
    names = ["_".join([*words[:n], "err", *words[n:]]) for n in range(1, len(words) + 1)]
    names += ["STD", "ERROR"] if key == ("PRIMARY",) else []
    return next((values[own] for name in names if (own := (*key[:-1], name)) in values), None)


def _moved(file: Path, key: Key, old: np.ndarray, new: np.ndarray, error: Value) -> Difference:
    if old.shape != new.shape:
        return Difference("number", file, key, f"shape {old.shape} -> {new.shape}", np.inf)
    before, after = old.astype(float), new.astype(float)
    changed = (old != new) & ~(np.isnan(before) & np.isnan(after))
    finite = changed & np.isfinite(before) & np.isfinite(after)
    detail = f"{changed.sum()} of {old.size} values" if old.ndim else f"{old} -> {new}"
    blanked = (changed & ~finite).sum()
    if old.ndim and blanked:
        detail += f", {blanked} to or from NaN"
    if not finite.any():
        return Difference("number", file, key, detail, np.inf)
    step, size = abs(after[finite] - before[finite]), np.fmax(abs(before), abs(after))
    sigma = None
    if isinstance(error, np.ndarray) and error.shape == old.shape and (error[finite] > 0).any():
        sigma = float(np.nanmax(step / np.where(error[finite] > 0, error[finite], np.nan)))
    relative = np.inf if blanked else (step / size[finite]).max()
    of_peak = step.max() / size[np.isfinite(size)].max()
    return Difference("number", file, key, detail, float(relative), float(of_peak), sigma)


def _reworded(old: list[str], new: list[str]) -> list[str]:
    if len(old) == len(new) == 1:
        before, after = old[0].split(" "), new[0].split(" ")
        edits = SequenceMatcher(None, before, after, autojunk=False).get_grouped_opcodes(3)
        spans = [(slice(e[0][1], e[-1][2]), slice(e[0][3], e[-1][4])) for e in edits]
        return [f"{' '.join(before[was])!r} -> {' '.join(after[now])!r}" for was, now in spans]
    gone, come = Counter(old) - Counter(new), Counter(new) - Counter(old)
    changes = [f"- {text}" for text in gone] + [f"+ {text}" for text in come]
    return changes or ["the same text in another order or form"]
