"""Results of earlier runs."""

from fpsw.findings.record import Kind, Severity

OUT_OF_DATE = Kind(
    "out_of_date",
    Severity.SERIOUS,
    "{folder} is out of date, and was kept from an earlier run.",
    "{reason}",
)
EARLIER_WARNING = Kind("earlier_warning", Severity.CAUTION, "{text}", "")
