"""Average and stack a notebook's results, by the stages that a campaign runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, count

import erfa
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fpsw.api.results import derived, intact, origin_of, sources_of
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.merging import of_observation
from fpsw.phrases import listed
from fpsw.results.combined import CombinedSpectrum, StackedSpectrum
from fpsw.results.spectra import BoardSpectra
from fpsw.settings.layers import target_key
from fpsw.stages.average import average
from fpsw.stages.combining.target_header import MAX_SEPARATION
from fpsw.stages.stack_target import stack_target


def unbinned(result: xr.Dataset, function: str) -> xr.Dataset:
    """What a rebinned result was made from. Any other is its own."""
    if result.attrs["kind"] != "rebinned":
        return result
    (source,) = sources_of(result).values()
    return intact(source, function)


@threadpool_limits.wrap(1)
def as_one_spectrum(result: xr.Dataset, function: str) -> CombinedSpectrum:
    """The average or the stack that has a result's lines."""
    result = unbinned(result, function)
    if (kind := result.attrs["kind"]) == "cube":
        (source,) = sources_of(result).values()
        return as_one_spectrum(source, function)
    if kind == "spectrum":
        spectra, averages = BoardSpectra.of(result), origin_of(result).averages
        if (boards := tuple(spectra.numbers)) not in averages:
            averages[boards] = average(spectra)
        return with_findings_of(spectra, averages[boards])
    if kind not in ("average", "stack"):
        raise FpswError(
            f"fpsw.{function}: takes a final result, and this is the step `{kind}`. Give the "
            "observation's folder."
        )
    return CombinedSpectrum.of(result)


def with_findings_of(spectra: BoardSpectra, combined: CombinedSpectrum) -> CombinedSpectrum:
    """As a summary has them: in a notebook, nothing else would show those of the boards."""
    said = spectra.header.findings
    own = [
        one
        for one in combined.header.findings
        if one not in said and one.in_part("average") not in said
    ]
    return replace(combined, header=replace(combined.header, findings=of_observation(said, own)))


@threadpool_limits.wrap(1)
def combined(results: Sequence[xr.Dataset], target: str | None) -> xr.Dataset:
    """Of intact results, none of them rebinned."""
    kinds = {result.attrs["kind"] for result in results}
    if len(results) == 1 and kinds <= {"average", "stack"}:
        return results[0]
    if any("aperture" in result.attrs for result in results):
        raise FpswError("fpsw.combine: takes no aperture. Combine the cubes, and take it of that.")
    if not kinds <= {"spectrum", "average", "stack"}:
        raise FpswError(
            "fpsw.combine: takes either final spectra or cubes, and was given "
            f"{listed(sorted(kinds))}. Give it results of one sort."
        )
    named = by_name(_with_boards_joined([own for one in results for own in _spectra_in(one)]))
    spectra = {name: BoardSpectra.of(own) for name, own in named.items()}
    if len(named) == 1 and "stack" not in kinds:
        ((name, only),) = named.items()
        return derived(as_one_spectrum(only, "combine").as_dataset().copy(deep=True), name, named)
    name = target or one_target({name: own.header.observation for name, own in spectra.items()})
    stack = stacked(spectra)
    refuse_left_out(stack.membership.left_out)
    return derived(stack.as_dataset(), name, named)


def recombined(
    result: xr.Dataset, km_s: float | None = None, dense: bool = False
) -> CombinedSpectrum:
    """An average or a stack from its spectra, in its own windows: with bins, or with its matrix."""
    earlier, spectra = CombinedSpectrum.of(result), dict[str, BoardSpectra]()
    for name, source in sources_of(result).items():
        own = BoardSpectra.of(source)
        spectra[name] = replace(own, header=own.header.resolving(rebin=km_s))
    if not spectra:
        raise FpswError("this needs the spectra that it was made from. Give it as it was opened.")
    if isinstance(earlier, StackedSpectrum):
        again: CombinedSpectrum = stack_target(spectra, earlier=earlier.facts, dense=dense)
    else:
        again = average(next(iter(spectra.values())), earlier=earlier.facts, dense=dense)
    ours, theirs = (own.data["unbiased_err"].values for own in (again, earlier))
    if ours.shape != theirs.shape or not np.allclose(theirs, ours, rtol=0.01, atol=0):
        raise FpswError(
            f"{origin_of(result).name} no longer follows from its spectra, or was changed or cut "
            "after it was opened. Open it anew, once its campaign has run."
        )
    return again


def stacked(spectra: Mapping[str, BoardSpectra]) -> StackedSpectrum:
    return stack_target(spectra, averages={name: average(own) for name, own in spectra.items()})


def _spectra_in(result: xr.Dataset) -> list[xr.Dataset]:
    return [result] if result.attrs["kind"] == "spectrum" else list(sources_of(result).values())


def _with_boards_joined(spectra: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Selections from one spectrum become one again."""
    groups: list[list[xr.Dataset]] = []
    for spectrum in spectra:
        digests = origin_of(spectrum).digests
        group = next((own for own in groups if origin_of(own[0]).digests == digests), None)
        groups.append([spectrum]) if group is None else group.append(spectrum)
    return [own[0] if len(own) == 1 else _joined(own) for own in groups]


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    boards = {key: board for part in parts for key, board in part.attrs["boards"].items()}
    if len(boards) < sum(part.sizes["board"] for part in parts):
        name = origin_of(parts[0]).name
        raise FpswError(f"fpsw.combine: was given {name} twice. Give each observation once.")
    whole = xr.concat(parts, "board", data_vars="all").sortby("board")
    whole.encoding = parts[0].encoding
    return whole.assign_attrs(boards=boards)


def by_name(results: Iterable[xr.Dataset]) -> dict[str, xr.Dataset]:
    named: dict[str, xr.Dataset] = {}
    for result in results:
        name = origin_of(result).name
        names = (f"{name} ({number})" if number > 1 else name for number in count(1))
        named[next(own for own in names if own not in named)] = result
    return named


def one_target(observations: Mapping[str, Observation]) -> str:
    """Its name. Any two must share their source's name or its position."""
    distinct = {(own.source, own.position): (name, own) for name, own in observations.items()}
    for (name, one), (other_name, other) in combinations(distinct.values(), 2):
        if target_key(one.source or "") == target_key(other.source or ""):
            continue
        if _arcsec_apart(one, other) > MAX_SEPARATION:
            raise FpswError(
                f"fpsw.combine: {name} is of {one.source}, and {other_name} is of {other.source}. "
                "If they are one target, name it with `target`."
            )
    return next((own.source for own in observations.values() if own.source), "stack")


def _arcsec_apart(one: Observation, other: Observation) -> float:
    if not (one.position and other.position):
        return np.inf
    return float(3600 * np.degrees(erfa.seps(*np.radians([*one.position, *other.position]))))


def refuse_left_out(left_out: Mapping[str, str]) -> None:
    """A campaign goes on without them, and says so on a page. A notebook has none."""
    if left_out:
        raise FpswError(
            f"fpsw.combine: not all of these go together. {' '.join(left_out.values())}"
        )
