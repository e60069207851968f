"""Unix times as text."""

from datetime import UTC, datetime

FIRST_DATE = 3e8  # Unix s; smaller times count from the start of a scan, not from 1970


def iso_date(unix_time: float | None) -> str | None:
    """In UTC, to the second. None for a time that cannot be right."""
    if not unix_time or not FIRST_DATE < unix_time < 1e10:
        return None
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%dT%H:%M:%S")
