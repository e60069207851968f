"""The paper's table in LaTeX. A column that no row fills is left out."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fpsw.arrays import C_KM_S
from fpsw.facts.lines import Line
from fpsw.phrases import ghz_range
from fpsw.products import latex, numbers
from fpsw.products.numbers import FLUX_KEYS, FluxScale, measured, number, to_error
from fpsw.products.paper_table import OTHER_FLUXES, SCATTERS, Entry
from fpsw.version import __version__

PAGE_ROWS = 40  # a float cannot run on to the next page
_KM_S = r"km\,s$^{-1}$"
_METHODS = ("Unbiased", "Conv.", "GoDec")
_OF_LINES = (
    r"Errors are $1\sigma$ and statistical. A limit is the flux, if it is positive, plus "
    r"$3\sigma$, in a window whose width is given in brackets."
)
_OF_METHODS = (
    "The unbiased, conventional and GoDec spectra are summed over the same windows. Only the first "
    r"flux has a known error ($1\sigma$, statistical). Mask is the share of the window in GoDec's "
    "mask, outside which it halves signal and noise alike. The rms is that of line-free channels."
)


class _Column(NamedTuple):
    head: str
    unit: str
    cell: Callable[[Entry], str]
    aligned: str = "r"


def latex_table(entries: Sequence[Entry], methods: bool) -> str:
    columns = [
        _Column("Target", "", lambda entry: latex.text(entry.row["target"]), "l"),
        _Column("Line", "", lambda entry: _printed(entry.row.get("name") or "–"), "l"),
        _Column("Frequency", "(GHz)", _frequency),
        *(_method_columns() if methods else _line_columns(entries)),
        _Column("Grade", "", lambda entry: entry.row["grade"], "l"),
    ]
    columns = [column for column in columns if any(map(column.cell, entries))]
    caption = "Line fluxes and noise by three methods" if methods else "Lines and limits"
    pages = [
        _page(
            entries[start : start + PAGE_ROWS],
            columns,
            caption + ", continued" * bool(start),
            methods,
        )
        for start in range(0, len(entries), PAGE_ROWS)
    ]
    return f"% Made by fpsw {__version__}.\n" + "\\clearpage\n\\addtocounter{table}{-1}\n".join(
        pages
    )


def _page(entries: Sequence[Entry], columns: list[_Column], caption: str, methods: bool) -> str:
    """A convention that holds for all rows is stated once, and any other is a numbered note."""
    conventions = [_conventions(entry, methods) for entry in entries]
    kinds = dict.fromkeys(kind for own in conventions for kind in own)
    said = [{own[kind] for own in conventions if kind in own} for kind in kinds]
    general = [sentences.pop() for sentences in said if len(sentences) == 1]
    notes: dict[str, int] = {}
    rows = []
    for entry, own in zip(entries, conventions, strict=True):
        remarks = [_printed(f"{note[0].upper()}{note[1:]}.") for note in entry.notes]
        remarks += [sentence for sentence in own.values() if sentence not in general]
        marks = sorted(notes.setdefault(remark, len(notes) + 1) for remark in remarks)
        rows.append([*(column.cell(entry) for column in columns), ",".join(map(str, marks))])
    foot = [_OF_METHODS if methods else _OF_LINES, *general]
    foot += [f"({mark})~{remark}" for remark, mark in notes.items()]
    heads = [[*(c.head for c in columns), "Notes" * bool(notes)], [*(c.unit for c in columns), ""]]
    caption += " (simulated data)" * all(entry.row["simulated"] for entry in entries)
    aligned = "".join(column.aligned for column in columns) + "l"
    return latex.table(f"{caption}.", aligned, heads, rows, "\n".join(foot))


def _conventions(entry: Entry, methods: bool) -> dict[str, str]:
    """What its numbers mean, by kind."""
    row, line = entry.row, entry.line
    if "frame" not in row:
        return {}
    said = {"frame": f"Frequencies are {row['frame']}."}
    if methods or (line and not numbers.flux(line, "jy")):
        scale = latex.text(row["scale"]).replace(r"T\_A", r"$T_\mathrm{A}$").replace("${*}", "^*$")
        said["scale"] = f"Kelvins are {scale}."
    if methods or not line:
        return said
    if kind := numbers.motion(line)[:1]:
        quantity = {"v": "Velocities", "z": "Redshifts"}[kind]
        said[kind] = latex.text(f"{quantity} are {numbers.motion_frame(line)}.")
    if line.cosmology:
        said["cosmology"] = (
            f"$L'$ is for {latex.text(line.cosmology)} and a source smaller than the beam, "
            "with no correction for lensing."
        )
    return said


def _printed(words: str) -> str:
    return latex.text(numbers.in_print(words))


def _frequency(entry: Entry) -> str:
    if entry.line:
        return numbers.line_frequency(entry.line)
    band = [entry.row[key] for key in ("window_low_ghz", "window_high_ghz") if key in entry.row]
    return ghz_range(band).replace("-", "--") if band else ""


def _of_line(head: str, unit: str, text: Callable[[Line], str]) -> _Column:
    return _Column(head, unit, lambda entry: latex.numeric(text(entry.line)) if entry.line else "")


def _line_columns(entries: Sequence[Entry]) -> list[_Column]:
    sizes = (entry.row.get(key) for entry in entries for key in FLUX_KEYS["luminosity"][::2])
    power = math.floor(math.log10(min(filter(None, sizes), default=1)))

    def motion(kind: str) -> Callable[[Line], str]:
        return lambda line: numbers.motion(line).partition(f"{kind} = ")[2].removesuffix(" km/s")

    def unless_in_jy(scale: FluxScale) -> Callable[[Line], str]:
        return lambda line: "" if numbers.flux(line, "jy") else numbers.flux(line, scale)

    return [
        _of_line("$z$", "", motion("z")),
        _of_line("$v$", f"({_KM_S})", motion("v")),
        _of_line("FWHM", f"({_KM_S})", _width),
        _of_line(r"$S\,\Delta v$", rf"(Jy\,{_KM_S})", lambda line: numbers.flux(line, "jy")),
        _of_line(r"$\int T\,dv$", rf"(K\,{_KM_S})", unless_in_jy("k")),
        _of_line(r"$\int T_\mathrm{mb}\,dv$", rf"(K\,{_KM_S})", unless_in_jy("mb")),
        _of_line(
            f"$L'/10^{{{power}}}$",
            rf"(K\,{_KM_S}\,pc$^2$)",
            lambda line: numbers.flux(line, "luminosity", power),
        ),
    ]


def _width(line: Line) -> str:
    if not line.detected:
        km_s = sum(2 * C_KM_S * (high - low) / (high + low) for low, high in line.windows)
        return f"[{to_error(km_s, km_s / 10)}]"
    return measured(line.fit.fwhm_km_s, line.fit.fwhm_err_km_s) if line.fit else ""


def _method_columns() -> list[_Column]:
    def flux(key: str) -> Callable[[Line], str]:
        return lambda line: to_error(getattr(line, key), line.flux_err_k_km_s)

    def scatter(key: str) -> Callable[[Entry], str]:
        return lambda entry: numbers.significant(entry.row.get(key), 1000)

    fluxes = [
        lambda line: measured(line.flux_k_km_s, line.flux_err_k_km_s),
        *map(flux, OTHER_FLUXES),
    ]
    return [
        *(
            _of_line(name, rf"(K\,{_KM_S})", own)
            for name, own in zip(_METHODS, fluxes, strict=True)
        ),
        _of_line("Mask", r"(\%)", lambda line: number(line.godec_masked, ".0f", 100)),
        *(
            _Column(name, "rms (mK)", scatter(key))
            for name, key in zip(_METHODS, SCATTERS, strict=True)
        ),
    ]
