"""What each observation gives to one band of a stack, and whether it agrees with the rest."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.datasets.layout import Arrays
from fpsw.facts.lines import Line, LinePart
from fpsw.facts.members import Agreement, Contribution, MemberFlux, Membership, NoiseCurve
from fpsw.method.combine.stacking import Part
from fpsw.method.numerics.windows import inside
from fpsw.method.vetting.agreement import Verdict, compare
from fpsw.phrases import ghz_range
from fpsw.stages.combining.members import Member
from fpsw.stages.combining.one_band import CombinedBand

MAX_CURVE_POINTS = 30
UNLIKELY = 1e-3
SHARED_NOISE, SHARED_SIGMA = 0.3, 5.0
MAX_OVER_EXPECTED = 1.3


def report_members(
    combined: CombinedBand, members: Sequence[Member], band: int
) -> tuple[Membership, list[str]]:
    """And any warnings. `members` are in order of date."""
    boards: dict[str, list[Member]] = {}
    for member in members:
        boards.setdefault(member.name, []).append(member)
    parts, free = combined.observations, combined.arrays["line_mask"] == 0
    contributions = [
        Contribution(
            name=name,
            band=band,
            telescope=own[0].dish.telescope,
            start=own[0].start,
            t_on_s=sum(member.t_on for member in own),
            boards=len(own),
            weight=float(parts[name].weight.mean()),
            median_error_k=float(np.nanmedian(parts[name].error)),
        )
        for name, own in boards.items()
    ]
    agreement, warnings = [], []
    for line in combined.lines:
        facts, said = _agreement(combined.arrays, parts, line, band)
        agreement.append(facts)
        warnings += said
    curve = _noise_curve(list(parts.values()), contributions, free)
    if len(parts) > 1:
        warnings += _sharing_noise(parts, contributions, free) + _not_averaging_down(curve, free)
    return Membership(
        contributions=contributions, agreement=agreement, noise_with_time=[curve]
    ), warnings


def _agreement(
    stack: Arrays, parts: dict[str, Part], line: Line, band: int
) -> tuple[Agreement, list[str]]:
    frequency = stack["frequency"]
    summed = inside(frequency, [line.window_ghz]) * stack["width"] / frequency
    measured = [own for own in line.parts or () if own.split == "observations"]
    if not measured:  # one observation has it all
        name = max(parts, key=lambda own: summed @ parts[own].weight)
        measured = [
            LinePart(
                split="observations",
                name=name,
                flux_k_km_s=line.flux_k_km_s,
                flux_err_k_km_s=line.flux_err_k_km_s,
            )
        ]
    verdict = compare(*np.array([(own.flux_k_km_s, own.flux_err_k_km_s) for own in measured]).T)
    members = [
        MemberFlux(
            name=own.name,
            weight=float(summed @ parts[own.name].weight / summed.sum()),
            flux_k_km_s=own.flux_k_km_s,
            flux_err_k_km_s=own.flux_err_k_km_s,
            pull=_known(pull),
            agrees=own.agrees,
        )
        for own, pull in zip(measured, verdict.pulls, strict=True)
    ]
    facts = Agreement(
        band=band,
        window_ghz=line.window_ghz,
        name=line.name,
        members=members,
        chi2_reduced=_known(verdict.chi2_reduced),
    )
    return facts, _disagreement(line, members, verdict)


def _disagreement(line: Line, members: list[MemberFlux], verdict: Verdict) -> list[str]:
    which = line.name or f"the line at {ghz_range(line.window_ghz)} GHz"
    odd = sorted((m for m in members if not m.agrees), key=lambda member: member.name)
    listed = "; ".join(
        f"{m.name} has {m.flux_k_km_s:.3g} ± {m.flux_err_k_km_s:.2g}" for m in odd[:5]
    )
    listed += f"; and {len(odd) - 5} more" * (len(odd) > 5)
    cure = "Check pointing and calibration, and give a bad observation `exclude: true`."
    if len(odd) == len(members):
        return [f"The observations disagree on the flux of {which}: {listed} K km/s. {cure}"]
    if odd:
        return [
            f"Not all observations agree on the flux of {which}: {listed} K km/s, and the rest "
            f"{verdict.mean:.3g} ± {verdict.error:.2g}. All are in the stack. {cure}"
        ]
    if verdict.chance < UNLIKELY:
        return [
            f"The observations' fluxes of {which} scatter {verdict.chi2_reduced**0.5:.1f} times "
            "their errors, as from calibration. The stack's error is too small by that factor."
        ]
    return []


def _noise_curve(parts: list[Part], contributions: list[Contribution], free: Bools) -> NoiseCurve:
    counts = set(np.geomspace(1, len(parts), MAX_CURVE_POINTS).round().astype(int))
    times = np.cumsum([own.t_on_s for own in contributions])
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
            curve.achieved_k.append(typical * float(np.sqrt(np.mean(pulls**2))))
            curve.expected_k.append(typical)
    return curve


def _not_averaging_down(curve: NoiseCurve, free: Bools) -> list[str]:
    ratio = curve.achieved_k[-1] / curve.expected_k[-1] if curve.t_on_s else 1.0
    if ratio < max(MAX_OVER_EXPECTED, 1 + SHARED_SIGMA / np.sqrt(max(free.sum(), 1))):
        return []
    return [
        f"The line-free channels of band {curve.band} scatter {ratio:.1f} times their errors: "
        "something in the observations does not average down."
    ]


def _sharing_noise(
    parts: dict[str, Part], contributions: list[Contribution], free: Bools
) -> list[str]:
    """Dumps that two files share, as when one was cut from the other."""
    warnings = []
    for one, other in combinations(contributions, 2):
        if one.start is None or other.start is None or other.start - one.start > 4 * one.t_on_s:
            continue
        first, second = (_ripple(parts[own.name], free) for own in (one, other))
        both = np.isfinite(first + second)
        if both.sum() > SHARED_SIGMA**2:
            shared = np.corrcoef(first[both], second[both])[0, 1]
            if shared > max(SHARED_NOISE, SHARED_SIGMA * np.sqrt(1.5 / both.sum())):
                names = " and ".join(sorted([one.name, other.name]))
                warnings.append(
                    f"{names} overlap in time and share their noise (correlation {shared:.2f}). "
                    "If they share dumps, the stack's errors are too small: exclude one."
                )
    return warnings


def _ripple(part: Part, free: Bools) -> Floats:
    """From channel to channel, where no baseline is left."""
    return np.diff(np.where(free, part.values / part.error, np.nan))


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
