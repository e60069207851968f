"""The targets' rows of lines.ecsv as a paper gives them: few columns, few digits, and notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from fpsw.facts.lines import Line
from fpsw.findings.grading import DOUBTFUL_LINE, Grade
from fpsw.products.line_table import COLUMNS, Column, Row, line_row, result_row
from fpsw.products.numbers import FLUX_KEYS, caveats, flux_digits, to_error, velocity_zero
from fpsw.results.summary import Status, Summary

SCATTERS = ("unbiased_scatter_k", "conventional_scatter_k", "godec_scatter_k")
OTHER_FLUXES = ("conventional_flux_k_km_s", "godec_flux_k_km_s")
_ERRORS = {
    "centroid_ghz": "centroid_err_ghz",
    "redshift": "redshift_err",
    "velocity_km_s": "velocity_err_km_s",
    "fwhm_km_s": "fwhm_err_km_s",
}
_FORMS = dict.fromkeys((*SCATTERS, "godec_level_k"), ".3g") | {"snr": ".1f", "godec_masked": ".2f"}
_FORMS |= dict.fromkeys(("window_low_ghz", "window_high_ghz", "luminosity_redshift"), ".7g")
_WHICH = ("target", "name", "detected", "window_low_ghz", "window_high_ghz", "frame")
_MARKS = ("doubts", "blended_with", "truncated", "grade", "status", "out_of_date", "simulated")
_OF_LINES = (
    *(*FLUX_KEYS["jy"], *FLUX_KEYS["k"], "scale", *FLUX_KEYS["mb"], "snr"),
    *(*FLUX_KEYS["luminosity"], "luminosity_redshift", "cosmology"),
    *(key for pair in _ERRORS.items() for key in pair),
    *("redshift_frame", "velocity_frame", "velocity_convention", "rest_frequency_ghz"),
)
_OF_METHODS = (
    *(*FLUX_KEYS["k"][:2], *OTHER_FLUXES, "scale", "godec_masked", "godec_has_continuum"),
    *(*SCATTERS, "godec_level_k"),
)


@dataclass(frozen=True)
class Entry:
    """A line of a target, or else a target or a band that has none."""

    row: Row
    line: Line | None
    notes: list[str]  # all that speaks against its numbers, or why it has none


def entries_of(target: Summary, methods: bool, superseded: bool = False) -> Iterator[Entry]:
    """By rising frequency. A `superseded` result is one that the next run would replace."""
    shared = result_row(target, target.name, None)
    notes = ["simulated"] * shared["simulated"]
    if not (target.is_current and target.stack):
        state = shared["status"] if target.stack or target.fault else "not yet made"
        yield Entry(shared | {"status": state}, None, [*notes, f"no numbers: {state}"])
        return
    if superseded:
        shared |= {"status": str(Status.OUT_OF_DATE), "out_of_date": True, "grade": str(Grade.BAD)}
        notes.append("OUT OF DATE")
    # A doubt is noted at its own line.
    notes += [f"see the finding {code}" for code in target.grade_reasons if code != DOUBTFUL_LINE]
    notes += ["at one position of a map"] * bool(target.cube)
    for number, band in enumerate(target.stack.bands, 1):
        own = notes + ["only the unbiased spectrum was made"] * (methods and not band.scatter)
        lines = sorted(target.stack.lines_in(number), key=lambda line: line.window_ghz)
        for line in lines:
            yield Entry(line_row(target, line) | shared, line, own + _notes(line, methods))
        if not lines and (methods or not target.lines):
            row = shared | {"frame": target.stack.frame, "scale": target.header.observation.scale}
            row["window_low_ghz"], row["window_high_ghz"] = band.range_ghz
            row |= vars(band.scatter) if band.scatter else {}
            yield Entry(row, None, [*own, "no line was declared or found in this band"])


def _notes(line: Line, methods: bool) -> list[str]:
    if methods:
        return caveats(line) + ["GoDec's numbers include continuum"] * bool(
            line.godec_has_continuum
        )
    notes = caveats(line)
    notes += ["the FWHM is of a poor fit"] * bool(line.fit and (line.fit_poor or line.components))
    notes += ["named by the joint redshift"] * (line.named_by == "joint_redshift")
    return notes + [f"velocity {velocity_zero(line)}"] * bool(line.rest_of_band and line.detected)


def columns(methods: bool) -> list[Column]:
    by_name = {column.name: column for column in COLUMNS}
    names = (*_WHICH, *(_OF_METHODS if methods else _OF_LINES), *_MARKS)
    return [*(by_name[name] for name in names), Column("notes", "string")]


def rounded(entries: Sequence[Entry], methods: bool) -> Iterator[Row]:
    """To the digits that the pages show. Only the methods' table has a non-detection's flux."""
    for entry in entries:
        row, line = entry.row, entry.line
        texts = {key: format(row[key], form) for key, form in _FORMS.items() if row.get(key)}
        for value, error in _ERRORS.items():
            texts |= {key: to_error(row.get(key), row.get(error)) for key in (value, error)}
        if line:
            for scale, keys in FLUX_KEYS.items():
                texts |= dict(zip(keys, flux_digits(line, scale), strict=True))
            for key in (*FLUX_KEYS["k"][:2], *OTHER_FLUXES) * methods:
                texts[key] = to_error(row.get(key), line.flux_err_k_km_s)
        numbers = {key: Decimal(text) if text else None for key, text in texts.items()}
        yield row | numbers | {"notes": "; ".join(entry.notes)}
