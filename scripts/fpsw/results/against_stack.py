"""What a target's summary says of each of its observations."""

from statistics import median

from fpsw.facts.members import Contribution
from fpsw.findings import stacks
from fpsw.findings.maps import MAP_POINTING_DIFFERS, MAP_SCALE_DIFFERS
from fpsw.findings.record import Finding
from fpsw.results.summary import Summary

MAX_NOISE = 2.0  # times the usual; a night is then worth under a quarter of its time
# Their value `name` is an observation's.
_OF_ONE = {
    kind.code
    for kind in (
        MAP_POINTING_DIFFERS,
        MAP_SCALE_DIFFERS,
        stacks.MAP_ELSEWHERE,
        stacks.MAP_OF_OTHER_BEAM,
        stacks.MAP_OF_OTHER_DISH,
        stacks.MEMBER_ELSEWHERE,
        stacks.MEMBER_OF_OTHER_DISH,
        stacks.MEMBER_REPEATS,
        stacks.MEMBER_WITHOUT_LSRK,
    )
}


def against_stack(target: Summary) -> dict[str, list[Finding]]:
    """By name, of those that disagree with the rest, are far noisier, or were left out."""
    said: dict[str, list[Finding]] = {}
    for line in target.membership.agreement if target.membership else ():
        for member in (own for own in line.members if not own.agrees):
            kind = stacks.OUTLIER_IN_STACK if member.outlier else stacks.DIFFERS_FROM_STACK
            if not any(own.agrees for own in line.members):
                kind = stacks.DIFFERS_FROM_PARTNER
            flux = member.flux_k_km_s, member.flux_err_k_km_s
            said.setdefault(member.name, []).append(
                kind(line=line.title, flux_k_km_s=flux, sigmas=member.pull, target=target.name)
            )
    for finding in (own for own in target.header.findings if own.code in _OF_ONE):
        said.setdefault(finding.values["name"], []).append(finding)
    # The time on a map does not tell its depth.
    given = target.membership.contributions if target.membership and not target.cube else []
    for name, ratio in _noise_over_usual(given).items():
        if ratio > MAX_NOISE:
            noisy = stacks.NOISIER_THAN_STACK(ratio=ratio, target=target.name)
            said.setdefault(name, []).append(noisy)
    return said


def _noise_over_usual(given: list[Contribution]) -> dict[str, float]:
    """In one second, over the median of its telescope; in each one's worst band."""
    peers: dict[object, dict[str, float]] = {}
    for own in given:
        noise = own.median_error_k * own.t_on_s**0.5
        peers.setdefault((own.band, own.telescope), {})[own.name] = noise
    ratios: dict[str, float] = {}
    for noises in peers.values():
        usual = median(noises.values())
        for name, noise in noises.items():
            ratios[name] = max(ratios.get(name, 0.0), noise / usual)
    return ratios
