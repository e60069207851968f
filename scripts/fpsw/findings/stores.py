"""Results of earlier runs."""

from fpsw.findings.record import caution, name_kinds, serious

OUT_OF_DATE = serious("{folder} is out of date, and was kept from an earlier run.", "{reason}")
EARLIER_WARNING = caution("{text}", "")

name_kinds(globals())
