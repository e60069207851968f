"""The campaign's lines: a row for each line of each target's stack and observation's average."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from fpsw.facts.codec import plain
from fpsw.facts.lines import Line
from fpsw.products.atomic import as_csv, write_text
from fpsw.products.numbers import FLUX_KEYS
from fpsw.results.summary import Status, Summary
from fpsw.version import __version__

FILES = ECSV, CSV = "lines.ecsv", "lines.csv"
_FLUX, _JY, _LUMINOSITY = "K km / s", "Jy km / s", "K km pc2 / s"
Row = dict[str, Any]


class Column(NamedTuple):
    name: str
    datatype: str
    unit: str | None = None
    description: str | None = None


def _numbers(unit: str | None, *names: str) -> list[Column]:
    return [Column(name, "float64", unit) for name in names]


def _component(prefix: str) -> list[Column]:
    return [
        *_numbers("K", f"{prefix}_peak_k", f"{prefix}_peak_err_k"),
        *_numbers("km / s", f"{prefix}_fwhm_km_s", f"{prefix}_fwhm_err_km_s"),
        *_numbers("GHz", f"{prefix}_centre_ghz", f"{prefix}_centre_err_ghz"),
        *_numbers(_FLUX, f"{prefix}_flux_k_km_s", f"{prefix}_flux_err_k_km_s"),
    ]


COLUMNS = (
    Column("target", "string"),
    Column("observation", "string", None, "empty for the target's stack"),
    Column("name", "string"),
    Column("status", "string", None, "of the result; unless ok, the row has no numbers"),
    Column("out_of_date", "bool"),
    Column("excluded", "bool", None, "the observation is not in its target's stack"),
    Column("simulated", "bool"),
    Column("warnings", "int64", None, "how many the result has; read them in its summary.json"),
    Column("detected", "bool"),
    *_numbers(_FLUX, "flux_k_km_s", "flux_err_k_km_s", "upper_limit_k_km_s"),
    Column("scale", "string", None, "of the kelvins"),
    *_numbers(None, "snr"),
    Column("truncated", "bool", None, "the line goes on beyond its window or the data"),
    Column("blended_with", "string", None, "other listed lines where it has flux"),
    *_numbers(_JY, "flux_jy_km_s", "flux_err_jy_km_s", "upper_limit_jy_km_s"),
    *_numbers(_LUMINOSITY, "luminosity_k_km_s_pc2", "luminosity_err_k_km_s_pc2"),
    *_numbers(_LUMINOSITY, "upper_limit_k_km_s_pc2"),
    *_numbers(None, "luminosity_redshift"),
    Column("cosmology", "string"),
    Column("rest_frequency_ghz", "float64", "GHz", "that the velocities are on"),
    Column("rest_of_band", "bool", None, "it is only the band's, and gives no redshift"),
    *_numbers(None, "redshift", "redshift_err", "fit_redshift", "fit_redshift_err"),
    Column("redshift_frame", "string"),
    Column("joint_redshift", "float64", None, "of the result's lines together, if it is secure"),
    *_numbers(None, "joint_redshift_err"),
    Column("frame", "string", None, "of windows, centroid_ghz, and the centres of fits"),
    *_numbers("GHz", "window_low_ghz", "window_high_ghz"),
    *_numbers("GHz", "centroid_ghz", "centroid_err_ghz", "centroid_lsrk_ghz"),
    *_numbers("K", "peak_k", "peak_err_k"),
    *_numbers("km / s", "fwhm_km_s", "fwhm_err_km_s"),
    *_numbers("GHz", "fit_centre_ghz", "fit_centre_err_ghz"),
    *_numbers(None, "fit_chi2_reduced"),
    Column("fit_poor", "bool", None, "of the components if there are any, else of one Gaussian"),
    *_component("component1"),
    *_component("component2"),
    *_numbers(None, "components_chi2_reduced"),
    *_numbers("K", "top_channel_k", "top_channel_err_k"),
    Column("band", "int64"),
    Column("channels", "int64"),
    *_numbers(None, "covered"),
    *_numbers(_FLUX, "flux_missing_k_km_s"),
    Column("origin", "string"),
    Column("named_by", "string"),
    *_numbers(None, "search_snr", "false_alarm"),
    Column("candidates", "string", None, "names and redshifts, the likeliest first"),
    *_numbers(_FLUX, "plain_flux_k_km_s", "plain_flux_err_k_km_s"),
    Column("reference_gain", "float64", None, "the error with the plain OFF, over that achieved"),
    *_numbers("s", "reference_extra_time_s"),
    Column("doubts", "string", None, "empty for a sound line"),
    Column("doubt_reasons", "string"),
    *_numbers("km / s", "velocity_km_s", "velocity_err_km_s"),
    *_numbers("km / s", "fit_velocity_km_s", "fit_velocity_err_km_s"),
    Column("velocity_frame", "string"),
    Column("velocity_convention", "string"),
    *_numbers("km / s", "w50_km_s", "w50_err_km_s", "w20_km_s", "w20_err_km_s"),
    *_numbers(_FLUX, "flux_mb_k_km_s", "flux_err_mb_k_km_s", "upper_limit_mb_k_km_s"),
    Column("grade", "string", None, "of the result: good, check or bad"),
    *_numbers(_FLUX, "conventional_flux_k_km_s", "godec_flux_k_km_s"),
    Column("godec_masked", "float64", None, "the share of the window that is in GoDec's mask"),
    Column("godec_has_continuum", "bool", None, "its flux is then not the line's"),
    *_numbers("K", "unbiased_scatter_k", "conventional_scatter_k", "godec_scatter_k"),
    Column("godec_level_k", "float64", "K", "the continuum that stays outside GoDec's mask"),
)


def write_line_tables(
    observations: Sequence[Summary], targets: Mapping[str, Summary], folder: Path
) -> None:
    """Each target's stack, and then its observations. `targets` are by folder."""
    rows = [row for target in targets.values() for row in rows_of(target, target.name, None)]
    for summary in observations:
        stack = targets.get(summary.target_folder or "")
        left_out = stack.membership.left_out if stack and stack.membership else {}
        excluded = summary.excluded or summary.name in left_out
        rows += rows_of(summary, stack.name if stack else summary.target, summary.name, excluded)
    rows.sort(key=lambda row: (row["target"] is None, row["target"] or ""))
    write_text(folder / ECSV, ecsv_text(rows))
    write_text(folder / CSV, csv_text(rows))


def rows_of(
    summary: Summary, target: str | None, observation: str | None, excluded: bool = False
) -> Iterator[Row]:
    """A row that is out of date says only which line it was: a column is too easily overlooked."""
    shared = result_row(summary, target, observation, excluded)
    for line in sorted(summary.lines, key=lambda line: bool(line.doubts)):
        yield (line_row(summary, line) if summary.is_current else {"name": line.name}) | shared


def result_row(
    summary: Summary, target: str | None, observation: str | None, excluded: bool = False
) -> Row:
    """What all the lines of a result share."""
    superseded = summary.out_of_date and summary.status == Status.OK
    return {
        "target": target,
        "observation": observation,
        "status": str(Status.OUT_OF_DATE if superseded else summary.status),
        "out_of_date": not summary.is_current,
        "grade": str(summary.grade),
        "excluded": excluded,
        "simulated": summary.header.observation.simulated,
        "warnings": len(summary.findings),
    }


def line_row(summary: Summary, line: Line) -> Row:
    combined = summary.combined
    assert combined
    row: Row = plain(line) | (plain(combined.bands[(line.band or 1) - 1].scatter) or {})
    row |= {"frame": combined.frame, "scale": summary.header.observation.scale}
    if not line.detected:  # earlier versions stored one
        row |= dict.fromkeys(FLUX_KEYS["luminosity"][:2])
    row["window_low_ghz"], row["window_high_ghz"] = row["window_ghz"]
    row["blended_with"] = "; ".join(line.blended_with or ())
    row["doubts"] = "; ".join(line.doubts)
    row["doubt_reasons"] = " ".join(line.doubt_reasons)
    guesses = (f"{guess.name} z={guess.redshift:.6f}" for guess in line.candidates or ())
    row["candidates"] = "; ".join(guesses)
    for number, component in enumerate(line.components or (), 1):
        row |= {f"component{number}_{key}": value for key, value in plain(component).items()}
    if (joint := combined.joint_redshift) and joint.secure:
        row |= {"joint_redshift": joint.redshift, "joint_redshift_err": joint.redshift_err}
    return row


def csv_text(rows: Iterable[Row], columns: Sequence[Column] = COLUMNS) -> str:
    names = [column.name for column in columns]
    return as_csv(names, (map(row.get, names) for row in rows))


def ecsv_text(rows: Iterable[Row], columns: Sequence[Column] = COLUMNS) -> str:
    """Written here, as every run ends with it and astropy takes longer to load than this to run."""
    header = {
        "delimiter": ",",
        "datatype": [{k: v for k, v in column._asdict().items() if v} for column in columns],
        "meta": {"fpsw_version": __version__, "errors": "1 sigma, statistical"},
    }
    described = yaml.safe_dump(header, default_flow_style=None, sort_keys=False, width=200)
    lines = [f"# {line}" for line in ("%ECSV 1.0", "---", *described.splitlines())]
    lines.append(",".join(column.name for column in columns))
    lines += [",".join(_ecsv_cell(row.get(column.name)) for column in columns) for row in rows]
    return "\n".join(lines) + "\n"


def _ecsv_cell(value: Any) -> str:
    """Text is quoted, or a target named #1 would be a comment."""
    if isinstance(value, str):
        return '"' + " ".join(value.splitlines()).replace('"', '""') + '"'
    return "" if value is None else str(value)
