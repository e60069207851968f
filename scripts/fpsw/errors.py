"""The exceptions that users are meant to read, and how failures are told apart."""

import traceback
from collections.abc import Iterator
from enum import StrEnum
from typing import Self


class FpswError(Exception):
    """The only exception that fpsw's functions raise. It names the file, the cause and the cure.

    If something unforeseen went wrong, that exception is its `__cause__`.
    """


class NoCalibration(FpswError):
    """A scan has no hot load to be paired with."""


class BadSetting(FpswError):
    """All are raised in one place, so `kind` tells them apart, by key and by test."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class OutOfDateWarning(UserWarning):
    """A result was kept from an earlier run, and no longer follows from the campaign.

    `warnings.simplefilter("error", fpsw.OutOfDateWarning)` makes a script stop at such a result.
    """


class Cause(StrEnum):
    """Of a failure, as summary.json has it, and with its heading on the campaign's page."""

    heading: str

    def __new__(cls, value: str, heading: str = "") -> Self:
        cause = str.__new__(cls, value)
        cause._value_, cause.heading = value, heading
        return cause

    SETTINGS = "settings", "A bad YAML"
    DATA = "data", "The data cannot be reduced"
    FPSW = "fpsw", "A fault of fpsw's own"
    MEMBERS = "members", "No observation is left to stack"
    # The surroundings:
    MOUNT = "mount", "Files are out of reach"
    LOCK = "lock", "A file is open in another program"
    PERMISSION = "permission", "No permission"
    DISK = "disk", "The disk is full"
    LIBRARY = "library", "A library does not import"
    SCHEDULER = "scheduler", "The cluster did not run the job"
    KILLED = "killed", "Out of time or memory, or cancelled"  # a cluster tries again, with more
    STOPPED = "stopped", "The run was interrupted"


def with_origins(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and then those that were being handled as it was raised."""
    while error:
        yield error
        error = error.__context__


def kind_of(error: BaseException) -> str:
    """Where fpsw first raised it. Errors of a kind differ only in files, names and numbers."""
    *_, first = error, *(own for own in with_origins(error) if isinstance(own, FpswError))
    if isinstance(first, BadSetting):
        return first.kind
    frames = traceback.walk_tb(first.__traceback__)
    places = [f"{frame.f_globals.get('__name__')}:{line}" for frame, line in frames]
    # With the caller, as one helper may raise for many.
    last = [place for place in places if place.startswith("fpsw.")][-2:]
    return " ".join([type(first).__name__, *last])
