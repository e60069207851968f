"""Validate the science on real and simulated data, and print the tables of docs/validation.md.

usage: python benchmarks/validate.py [--seeds 200] [--only PART ...] [--figure FILE]
"""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import array_trials
import cloud_trials
import crowded_trials
import deshima_trials
import doubt_trials
import map_trials
import real_tables
import reference_tables
import reference_trials
import search_trials
import sky_trials
import trials
from fpsw.simulate.patterns import MAPS
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from tables import print_table
from validation_figure import draw

Columns = dict[str, np.ndarray]
REAL_DATA = Path(os.environ.get("FPSW_REFERENCE_DATA", "../shared/data"))
DRIFTS = (0.0, 1.0, 3.0)
HEADS = ("No drift", "Paper's drift", "3× drift")
CYCLES = (30, 100, 330, 1125)  # the last is 10 hours
PUBLISHED = {"CO(4-3)": (2.30, 1.38, 1.92), "CO(5-4)": (2.60, 1.39, 2.18)}
IN_BOTH = ((3, 3), (4.5, 3), (6, 3), (10, 30), (300, 2))  # S/N in the ON; FWHM in channels
HARD_CASES: dict[str, dict[str, Any]] = {
    "3 cycles": {"cycles": 3},
    "10 cycles": {"cycles": 10},
    "4,096 channels, 600 dumps": {"channels": 4096},
    "The paper's line, undeclared": {"declared": False},
    "5 K line, undeclared": {
        "lines": (Line(129.9, 5.0, 300),),
        "windows": [(129.6, 130.2)],
        "declared": False,
    },
    "Absorption, undeclared": {
        "lines": tuple(replace(line, peak=-line.peak) for line in CO43.lines),
        "declared": False,
    },
    "Two lines, undeclared": {
        "lines": (Line(129.6, 0.015, 300), Line(130.7, 0.010, 200)),
        "windows": [(129.4, 129.8), (130.55, 130.85)],
        "declared": False,
    },
    "Line at the band's edge": {"lines": (Line(128.95, 0.015, 300),), "windows": [(128.8, 129.15)]},
    "10 s ON, 3 s OFF": {"off_dumps": 3},
    "Ripple periods wander by 10 %": {"period_wander": 0.1},
    "The same at 3× drift": {"period_wander": 0.1, "drift": 3.0},
}


class Validation:
    def __init__(self, pool: ProcessPoolExecutor, seeds: int, figure: Path | None) -> None:
        self.pool, self.seeds, self.figure = pool, seeds, figure
        self.few = max(2, seeds // 4)  # for the slow trials
        self.fewest = max(2, seeds // 8)
        self.kept: dict[str, Any] = {}

    def run(self, trial: Callable[..., trials.Scores], seeds: int, **options: Any) -> Columns:
        scores = list(self.pool.map(partial(trial, **options), range(seeds)))
        return {key: np.array([score[key] for score in scores], float) for key in scores[0]}

    def paper(self) -> None:
        rows = []
        for line, (conventional, godec, expected) in PUBLISHED.items():
            s = self.run(trials.paper_metric, self.few, line=line)
            ratio = s["conventional"] / s["godec"]
            ours = [
                f"{v.mean():.2f} ± {v.std():.2f}" for v in (s["conventional"], s["godec"], ratio)
            ]
            theirs = [f"{v:.2f}" for v in (conventional, godec, conventional / godec, expected)]
            rows += [[f"{line}, published", *theirs]]
            rows += [[f"{line}, simulated", *ours, f"{s['expected'].mean():.2f}"]]
        print_table(
            [f"{self.few} seeds", "Conventional, mK", "GoDec, mK", "Ratio", "Radiometer, mK"], rows
        )

    def targets(self) -> None:
        lines = self.kept["lines"] = [
            self.run(trials.accuracy, self.seeds, drift=d) for d in DRIFTS
        ]
        faint = self.kept["faint"] = [
            self.run(trials.blank_and_faint, self.seeds, drift=d) for d in DRIFTS
        ]

        def row(
            name: str, target: str, cell: Callable[[Columns], str], of: Iterable[Columns]
        ) -> Any:
            return [name, target, *map(cell, of)]

        def alarms(rate: float) -> list[str]:
            spread = np.sqrt(rate * (1 - rate) * self.seeds)
            return row(
                f"Blank spectra with a false alarm at {rate}",
                f"{rate * self.seeds:.0f} ± {spread:.0f}",
                lambda s: str((s["false_alarm"] < rate).sum()),
                faint,
            )

        rows = [
            row("Error / radiometer, in the line", "≤ 1.10", partial(_rms, "inside"), lines),
            row("Error / radiometer, outside", "≤ 1.10", partial(_rms, "outside"), lines),
            row("Width of channel pulls", "0.9–1.1", partial(_rms, "unbiased_pull2"), lines),
            row("Width of flux pulls", "0.9–1.1", partial(_width, "flux_pull"), lines),
            row("Flux bias, %", "< 2", partial(_bias, "flux"), lines),
            row("Response to an undeclared 2 mK line", "≥ 0.95", partial(_mean, "unbiased"), faint),
            row(
                "Flux scatter, conventional / unbiased",
                "–, ≥ 1.5, ≥ 3",
                lambda s: f"{s['conventional_flux'].std() / s['unbiased_flux'].std():.2f}",
                lines,
            ),
            alarms(0.01),
            alarms(0.1),
            row("Blank spectra with any warning", "", lambda s: f"{s['warned'].sum():.0f}", faint),
        ]
        print_table([f"`unbiased`, {self.seeds} seeds", "Target", *HEADS], rows)
        rows = []
        for method in trials.METHODS:
            rows += [
                row(method, "flux bias, %", partial(_bias, f"{method}_flux"), lines),
                row("", "flux scatter, %", partial(_percent_width, f"{method}_flux"), lines),
                row("", "width of channel pulls", partial(_rms, f"{method}_pull2"), lines),
                row("", "response to the 2 mK line", partial(_mean, method), faint),
            ]
        print_table(["Method", "", *HEADS], rows)

    def auto(self) -> None:
        results = [self.run(trials.auto_against_fixed, self.fewest, drift=d) for d in DRIFTS]
        rows = []
        for method, choice in (("unbiased", "drift_rank"), ("godec", "r, k, w")):
            rows.append([f"`{method}` ({choice})"])
            for scores in results:
                errors = {
                    key.removeprefix(f"{method} "): np.sqrt(values.mean())
                    for key, values in scores.items()
                    if key.startswith(method)
                }
                auto = errors.pop("auto")
                best = min(errors, key=errors.__getitem__)
                rows[-1].append(f"{auto / errors[best]:.2f} ({best})")
        print_table([f"Error of `auto` / best fixed, {self.fewest} seeds", *HEADS], rows)

    def hard(self) -> None:
        rows = [
            [name, *_hard_cells(self.run(trials.accuracy, self.few, **options))]
            for name, options in HARD_CASES.items()
        ]
        print_table([f"{self.few} seeds", *_HARD_HEADS], rows)

    def long(self) -> None:
        seeds = self.fewest
        runs = self.kept["long"] = {n: self.run(trials.accuracy, seeds, cycles=n) for n in CYCLES}
        rows = [
            [f"{n} cycles, {n * 32 / 3600:.1f} h", _mean("error_mk", s), *_hard_cells(s)]
            for n, s in runs.items()
        ]
        print_table([f"{seeds} seeds", "Error, mK", *_HARD_HEADS], rows)

    def season(self) -> None:
        s = self.run(trials.stacked_season, self.fewest)
        rows = [
            ["Single nights in which the search finds the line", f"{s['alone'].mean():.1%}"],
            [
                "Stacks in which it does",
                f"{s['found'].mean():.0%}, at S/N {np.nanmean(s['snr']):.1f}",
            ],
            ["Flux bias, %", _bias("flux", s)],
            ["Centroid less truth, km/s", _with_error(s["centre_km_s"])],
            ["Width of channel pulls", _rms("pull2", s)],
            ["Width of flux pulls", _width("flux_pull", s)],
            ["Width of centroid pulls", _width("centre_pull", s)],
        ]
        print_table([f"{self.fewest} seasons", ""], rows)

    def skies(self) -> None:
        rows = []
        for name, sky in sky_trials.SKIES.items():
            count = max(4, self.seeds // (2 if sky.nights == 1 else 8))
            blank = self.run(sky_trials.blank, count, sky=sky)
            line = self.run(sky_trials.with_line, count, sky=sky)
            blind = self.run(sky_trials.with_line, max(2, count // 5), sky=sky, declared=False)
            alarms = f"{blank['false_line'].sum():.0f}; {(blank['false_alarm'] < 0.1).sum()}"
            continuum = _width("continuum_pull", line) if sky.level_known else ""
            cells = _width("flux_pull", line), _bias("flux", line), f"{blind['found'].mean():.0%}"
            doubted = _share("doubted", line, blind)
            rows.append([name, str(count), alarms, *cells, continuum, doubted])
        heads = [
            "",
            "Seeds",
            "False lines at 0.01; at 0.1",
            "Flux pulls",
            "Flux bias, %",
        ]
        print_table([*heads, "Found if undeclared", "Continuum pulls", "Doubted"], rows)

    def search(self) -> None:
        rows = []
        for fwhm, snr, wave in search_trials.LINES:
            trial = partial(
                self.run, search_trials.faint_line, self.seeds, fwhm=fwhm, snr=snr, wave=wave
            )
            runs = [trial(short=short) for short in (False, True)]
            cells = [
                [
                    f"{s['found'].mean():.0%}",
                    _bias("flux", s),
                    _width("flux_pull", s),
                    _share("doubted", s),
                ]
                for s in runs
            ]
            rows.append([f"{fwhm} km/s; {snr}; {wave}", *map("; ".join, zip(*cells, strict=True))])
            rows[-1].append(f"{trial(short=True, baseline=1)['found'].mean():.0%}")
        heads = ["Found: long waves; short", "Flux bias, %", "Flux pulls", "Doubted"]
        heads.append("Found with `baseline: 1`")
        print_table([f"Line; S/N; wave. {self.seeds} seeds", *heads], rows)

        s = self.run(search_trials.short_waves, 5 * self.seeds)
        row = [f"{s[key].sum():.0f}" for key in ("failed", "false_line")]
        row = [str(len(s["failed"])), *row, f"{np.sqrt(np.nanmean(s['pull2'])):.2f}"]
        print_table(["Blank boards", "Failed", "With a false line", "Channel pulls"], [row])

        s = self.run(crowded_trials.searched, self.seeds)
        row = [str(self.seeds), *(f"{counts.sum():.0f}" for counts in s.values())]
        heads = ["Spectra", "Lines", "Missed", "Cut short", "False", "Spectra with wide windows"]
        print_table(heads, [row])

    def doubts(self) -> None:
        rows = []
        for name, case in doubt_trials.CASES.items():
            seeds = self.fewest if case.doubt else self.seeds
            seeds //= 4 if case.nights > 1 and not case.doubt else 1
            s = self.run(doubt_trials.vetted, seeds, name=name)
            listed, doubted, rightly = (f"{s[key].sum():.0f}" for key in s)
            own = f"{rightly} `{case.doubt}`" if case.doubt not in (None, "any") else ""
            rows.append([name, str(seeds), listed, doubted, own])
        print_table(["", "Seeds", "Listed", "Doubted", "With the right doubt"], rows)

    def real(self) -> None:
        folder = REAL_DATA
        if not folder.is_dir():
            print(f"The real data are skipped: {folder} is absent. Set FPSW_REFERENCE_DATA.\n")
            return
        figure = self.figure and self.figure.with_name("w43.png")
        with threadpool_limits(1):
            real_tables.lines(folder, figure)
            real_tables.flatness(folder)
            real_tables.blanks(folder)
            reference_tables.real(folder)

    def maps(self) -> None:
        rows = []
        for name in MAPS:
            s = self.run(map_trials.mapped, self.few, pattern=name, drift=3.0)
            other = self.run(map_trials.second_source, self.fewest, pattern=name)
            stripes = np.sqrt(s["stripes2"].mean() / s["conventional2"].mean())
            rows.append(
                [
                    *(
                        name,
                        _bias("flux", s),
                        f"{_rms('channel_pull2', s)}; {_width('flux_pull', s)}",
                    ),
                    *(
                        _bias("cube_flux", s),
                        f"{_rms('voxel_pull2', s)}; {_rms('moment_pull2', s)}",
                    ),
                    *(_mean("miss", s), f"{stripes:.2f}", f"{s['false'].sum():.0f}"),
                    _bias("flux", other),
                ]
            )
        heads = [f"{self.few} seeds", "Spectrum: flux bias, %", "Pulls: channel; flux"]
        heads += ["Cube: flux bias, %", "Pulls: voxel; moment 0", "Position error, beams"]
        print_table([*heads, "Stripes / conventional", "False", "Second source: bias, %"], rows)

        s, rows = self.run(map_trials.slews, self.few), []
        for name in ("without", "with"):
            error = f"{1e3 * np.sqrt(s[f'{name} error2'].mean()):.2f}"
            pulls = f"{_rms(f'{name} pull2', s)}; {_width(f'{name} flux_pull', s)}"
            cells = f"{s[f'{name} t_off'].mean():.0f}", error, pulls, _bias(f"{name} flux", s)
            rows.append([f"{name.capitalize()} offsets", *cells])
        print_table(["", "OFF, s", "Error, mK", "Pulls: channel; flux", "Flux bias, %"], rows)

    def clouds(self) -> None:
        cloud_trials.tables(self.run, max(2, self.seeds // 10))

    def arrays(self) -> None:
        array_trials.table(self.run, max(2, self.seeds // 10))

    def deshima(self) -> None:
        deshima_trials.table(self.run, self.few, REAL_DATA)

    def reference(self) -> None:
        cases, rows = reference_trials.CASES, []
        for name, case in cases.items():
            seeds = max(2, self.few // min(case.nights, 4)) * (4 if case.channels < 1024 else 1)
            s = self.run(reference_trials.with_lines, max(2, seeds * 2 // 5), case=case)
            alarms = self.run(reference_trials.blank, seeds, case=case)["false_alarm"]
            below = [f"{s[key].mean() ** -0.5:.2f}" for key in _BELOW_RADIOMETER]
            rows.append(
                [
                    *(name, str(seeds), "; ".join(below[:2]), "; ".join(below[2:])),
                    f"{_rms('channel_pull2', s)}; {_rms('flux_pull2', s)}",
                    f"{s['response'].mean():.3f}",
                    "; ".join(str((alarms < rate).sum()) for rate in (0.01, 0.1)),
                ]
            )
        heads = ["", "Seeds", "Channel: `auto`; `plain`", "Flux: `auto`; `plain`"]
        print_table([*heads, "Pulls: channel; flux", "Response", "False alarms at 0.01; 0.1"], rows)

        rows = []
        for name, case in list(cases.items())[:2]:
            small = replace(case, channels=2048)
            trial = partial(self.run, reference_trials.in_both, self.fewest, case=small)
            runs = [trial(snr=snr, fwhm=fwhm) for snr, fwhm in IN_BOTH]
            rows.append([name, *(f"{s['left'].mean():.0%}; {s['false'].mean():.0%}" for s in runs)])
        print_table(["", *(f"{snr:g}σ, {fwhm} channels" for snr, fwhm in IN_BOTH)], rows)


_BELOW_RADIOMETER = ("channel", "channel_plain", "flux", "flux_plain")
_HARD_HEADS = (
    "Error / radiometer, in; out",
    "Channel pulls",
    "Flux pulls",
    "Flux bias, %",
    "Warned",
)


def _hard_cells(s: Columns) -> Sequence[str]:
    return (
        f"{_rms('inside', s)}; {_rms('outside', s)}",
        _rms("unbiased_pull2", s),
        _width("flux_pull", s),
        _bias("flux", s),
        f"{s['warned'].mean():.0%}",
    )


def _mean(key: str, scores: Columns) -> str:
    return f"{scores[key].mean():.2f}"


def _share(key: str, *runs: Columns) -> str:
    values = np.concatenate([scores[key] for scores in runs])
    return f"{np.nansum(values):.0f} of {np.isfinite(values).sum()}"


def _rms(key: str, scores: Columns) -> str:
    return f"{np.sqrt(scores[key].mean()):.2f}"


def _width(key: str, scores: Columns) -> str:
    """About zero, so that a bias counts against it."""
    return f"{np.sqrt(np.nanmean(scores[key] ** 2)):.2f}"


def _percent_width(key: str, scores: Columns) -> str:
    return f"{100 * scores[key].std():.1f}"


def _bias(key: str, scores: Columns) -> str:
    return _with_error(100 * (scores[key] - 1))


def _with_error(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    return f"{values.mean():+.1f} ± {values.std() / np.sqrt(len(values)):.1f}"


def main() -> None:
    parts = (
        "real",
        "search",
        "doubts",
        "reference",
        "maps",
        "clouds",
        "arrays",
        "deshima",
        "skies",
        "paper",
        "targets",
        "auto",
        "hard",
        "long",
        "season",
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--figure", type=Path, help="of `targets` and `long`; w43.png goes beside it"
    )
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        validation = Validation(pool, arguments.seeds, arguments.figure)
        for part in arguments.only:
            getattr(validation, part)()
    if arguments.figure and {"targets", "long"} <= set(arguments.only):
        draw(arguments.figure, HEADS, **validation.kept)


if __name__ == "__main__":
    main()
