"""Unix times as text."""

from datetime import UTC, datetime


def iso_date(unix_time: float | None) -> str | None:
    """In UTC, to the second. None for a time that cannot be right."""
    if not unix_time or not 3e8 < unix_time < 1e10:
        return None
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%dT%H:%M:%S")
