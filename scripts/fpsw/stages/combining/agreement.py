"""What each observation gives to a stack, and whether it agrees with the rest."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.facts.lines import Line, LinePart
from fpsw.facts.members import Agreement, Contribution, MemberFlux, Membership, NoiseCurve
from fpsw.findings import stacks
from fpsw.findings.record import Finding
from fpsw.method.combine.stacking import Substack
from fpsw.method.numerics.statistics import rms
from fpsw.method.numerics.windows import inside
from fpsw.method.vetting.agreement import FluxComparison, compare_fluxes
from fpsw.results.combined import BandArrays, CombinedSpectrum
from fpsw.stages.combining.bands import PartsByBand
from fpsw.stages.combining.members import Member, by_band

MAX_CURVE_POINTS = 30
UNLIKELY = 1e-3
SHARED_NOISE, SHARED_SIGMA = 0.3, 5.0
MAX_OVER_EXPECTED = 1.3


def membership_of(
    stack: CombinedSpectrum, parts: PartsByBand, members: Sequence[Member], left_out: dict[str, str]
) -> tuple[Membership, list[Finding]]:
    """`members` are in order of date."""
    facts = Membership(members=sorted({member.name for member in members}), left_out=left_out)
    findings = []
    detections = Counter(
        part.name for line in stack.facts.lines if line.detected for part in _by_member(line)
    )
    for band, (given, group) in enumerate(zip(parts, by_band(members), strict=True), 1):
        arrays, names = stack.arrays(band), dict.fromkeys(member.name for member in group)
        contributions = [_contribution(name, band, given[name], group) for name in names]
        facts.contributions.extend(contributions)
        for line in stack.facts.lines_in(band):
            agreement, verdict = _agreement(arrays, given, line, band, detections)
            facts.agreement.append(agreement)
            findings += _disagreement(agreement, verdict)
        free = arrays.line_mask == 0
        facts.noise_with_time.append(curve := _noise_curve([*given.values()], contributions, free))
        if len(given) > 1:
            findings += _sharing_noise(given, contributions, free)
            findings += _not_averaging_down(curve, free)
    return facts, findings


def _contribution(name: str, band: int, part: Substack, members: Sequence[Member]) -> Contribution:
    boards = [member for member in members if member.name == name]
    return Contribution(
        name=name,
        band=band,
        telescope=boards[0].dish.telescope,
        start=boards[0].start,
        t_on_s=sum(member.t_on for member in boards),
        boards=len(boards),
        weight=float(part.weight.mean()),
        median_error_k=float(np.nanmedian(part.error)),
    )


def _by_member(line: Line) -> list[LinePart]:
    return [part for part in line.parts if part.split == "observations"]


def _agreement(
    stack: BandArrays, parts: dict[str, Substack], line: Line, band: int, detections: Counter[str]
) -> tuple[Agreement, FluxComparison]:
    """`detections` counts the lines that each observation is compared on.

    Two questions have two limits. Whether the stack holds any outlier allows for the number of
    observations. Whether this one agrees allows only for the number of its lines, or a night that
    lost its pointing would pass in a long season.
    """
    summed = inside(stack.frequency, line.windows) * stack.width / stack.frequency
    measured = _by_member(line)
    if not measured:  # one observation has it all
        name = max(parts, key=lambda name: summed @ parts[name].weight)
        flux, error = line.flux_k_km_s, line.flux_err_k_km_s
        measured = [
            LinePart(split="observations", name=name, flux_k_km_s=flux, flux_err_k_km_s=error)
        ]
    fluxes, errors = np.array([(part.flux_k_km_s, part.flux_err_k_km_s) for part in measured]).T
    verdict = each = compare_fluxes(fluxes, errors)
    tests = max(detections[part.name] for part in measured)
    if line.detected and tests < len(measured):
        each = compare_fluxes(fluxes, errors, tests)
    members = [
        MemberFlux(
            name=part.name,
            weight=float(summed @ parts[part.name].weight / summed.sum()),
            flux_k_km_s=part.flux_k_km_s,
            flux_err_k_km_s=part.flux_err_k_km_s,
            pull=_known(pull),
            agrees=part.agrees and bool(agrees),
            outlier=not part.agrees,
        )
        for part, pull, agrees in zip(measured, each.pulls, each.agrees, strict=True)
    ]
    facts = Agreement(
        band=band,
        window_ghz=line.window_ghz,
        name=line.name,
        members=members,
        chi2_reduced=_known(verdict.chi2_reduced),
    )
    return facts, verdict


def _disagreement(line: Agreement, verdict: FluxComparison) -> list[Finding]:
    which, members = line.title, line.members
    odd = sorted((member for member in members if member.outlier), key=lambda m: m.name)
    names, fluxes = [m.name for m in odd], [(m.flux_k_km_s, m.flux_err_k_km_s) for m in odd]
    values = {"line": which, "names": names, "fluxes_k_km_s": fluxes}
    if len(odd) == len(members):
        return [stacks.ALL_FLUXES_DISAGREE(**values)]
    if odd:
        return [stacks.FLUXES_DISAGREE(**values, rest_k_km_s=(verdict.mean, verdict.error))]
    if verdict.chance < UNLIKELY:
        return [stacks.FLUXES_SCATTER(line=which, ratio=verdict.chi2_reduced**0.5)]
    return []


def _noise_curve(
    parts: list[Substack], contributions: list[Contribution], free: Bools
) -> NoiseCurve:
    counts = set(np.geomspace(1, len(parts), MAX_CURVE_POINTS).round().astype(int))
    times = np.cumsum([member.t_on_s for member in contributions])
    curve = NoiseCurve(band=contributions[0].band, t_on_s=[], achieved_k=[], expected_k=[])
    weight, total, variance = np.zeros((3, len(free)))
    for count, part in enumerate(parts, 1):
        weight += part.weight
        total += np.nan_to_num(part.weight * part.values)
        variance += np.nan_to_num(part.weight * part.error) ** 2
        if count in counts and (used := free & (weight > 0)).any():
            # Channels that few members cover would otherwise set the rms.
            error = np.sqrt(variance[used]) / weight[used]
            pulls, typical = total[used] / np.sqrt(variance[used]), float(np.median(error))
            curve.t_on_s.append(float(times[count - 1]))
            curve.achieved_k.append(typical * rms(pulls))
            curve.expected_k.append(typical)
    return curve


def _not_averaging_down(curve: NoiseCurve, free: Bools) -> list[Finding]:
    ratio = curve.achieved_k[-1] / curve.expected_k[-1] if curve.t_on_s else 1.0
    if ratio < max(MAX_OVER_EXPECTED, 1 + SHARED_SIGMA / np.sqrt(max(free.sum(), 1))):
        return []
    return [stacks.NOT_AVERAGING_DOWN(band=curve.band, ratio=ratio)]


def _sharing_noise(
    parts: dict[str, Substack], contributions: list[Contribution], free: Bools
) -> list[Finding]:
    """Dumps that two files share, as when one was cut from the other."""
    findings = []
    for one, other in combinations(contributions, 2):
        if one.start is None or other.start is None or other.start - one.start > 4 * one.t_on_s:
            continue
        first, second = (_ripple(parts[member.name], free) for member in (one, other))
        both = np.isfinite(first + second)
        if both.sum() > SHARED_SIGMA**2:
            shared = np.corrcoef(first[both], second[both])[0, 1]
            if shared > max(SHARED_NOISE, SHARED_SIGMA * np.sqrt(1.5 / both.sum())):
                names = sorted([one.name, other.name])
                findings.append(
                    stacks.NOISE_SHARED(one=names[0], other=names[1], correlation=shared)
                )
    return findings


def _ripple(part: Substack, free: Bools) -> Floats:
    """From channel to channel, where no baseline is left."""
    return np.diff(np.where(free, part.values / part.error, np.nan))


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
