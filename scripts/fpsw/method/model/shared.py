"""The baselines of spectra that are to be averaged: each one's own, and one that all share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Window
from fpsw.facts.search import Search
from fpsw.method.model.baselines import Baselines, baselines_outside
from fpsw.method.model.difference import Difference
from fpsw.method.model.search import search


def with_own_baselines(
    spectra: Sequence[Difference], masked: Sequence[Window]
) -> tuple[list[Difference], list[tuple[str, float | None]]]:
    """Each spectrum with the modes of the baseline that it does not share, and their sure parts.

    They are learnt outside the `masked` windows. A baseline that repeats from night to night does
    not average down, so it must not be taken for each night's own. Nor can a line that none shows
    alone raise these baselines: it is shared too.
    """
    spectra = [spectrum.without_baseline() for spectrum in spectra]
    if len(spectra) == 1:
        return spectra, []
    common = baselines_outside(spectra, masked)
    result, parts = [], []
    for spectrum in spectra:
        rest = spectrum.values - common.mean(spectrum)
        individual = baselines_outside([replace(spectrum, values=rest)], masked)
        parts += (sure := individual.sure_parts())
        modes = individual.modes(spectrum)
        result.append(replace(spectrum, baseline_modes=modes, curved=bool(sure)))
    return result, parts


def with_shared_baseline(spectra: Sequence[Difference], shared: Baselines) -> list[Difference]:
    """Spectra whose weighted mean has the right baseline and errors, if taken as independent.

    Each gets the shared modes, larger by as much as the mean would shrink them.
    """
    curved = bool(shared.sure_parts())
    weights = np.array([1 / np.median(spectrum.broad_white) for spectrum in spectra])
    return [
        replace(
            spectrum,
            baseline_modes=spectrum.join_modes(
                spectrum.baseline_modes, shared.modes(spectrum) / np.sqrt(share)
            ),
            curved=spectrum.curved or curved,
        )
        for spectrum, share in zip(spectra, weights / weights.sum(), strict=True)
    ]


def searched_together(
    spectra: Sequence[Difference],
    declared: Sequence[Window],
    false_alarm: float,
    max_fwhm: float,
    unbinned: bool = False,
) -> tuple[list[Difference], Search, Baselines]:
    """The spectra with the baseline that they share outside their lines; their `search`; and it."""
    found, shared = search(spectra, declared, false_alarm, max_fwhm, unbinned)
    if found.masked:
        shared = baselines_outside(spectra, [*declared, *found.masked])
    return with_shared_baseline(spectra, shared), found, shared
