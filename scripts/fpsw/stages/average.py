"""Average the polarisations of an observation."""

from dataclasses import replace

from fpsw.facts.combined import Combined
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.spectra import BoardSpectra
from fpsw.stages.combining.bands import combine
from fpsw.stages.combining.members import members_of
from fpsw.stages.reports.vetting import of_blank_feeds


def average(
    spectra: BoardSpectra, threads: int = 1, earlier: Combined | None = None, dense: bool = False
) -> CombinedSpectrum:
    """The stack of one observation's boards, in the frame that they were taken in."""
    header = replace(spectra.header, findings=[])
    blank = members_of(spectra, blank=True)
    result, _ = combine(header, members_of(spectra), blank, threads, earlier, dense)
    findings = of_blank_feeds(spectra, result.facts.lines)
    return replace(result, header=result.header.with_findings(findings))
