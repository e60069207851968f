"""What a target's summary says of each of its observations."""

from fpsw.findings import stacks
from fpsw.findings.maps import MAP_POINTING_DIFFERS, MAP_SCALE_DIFFERS
from fpsw.findings.record import Finding
from fpsw.results.summary import Summary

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
    """By name, of those that disagree with the rest or were left out."""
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
    return said
