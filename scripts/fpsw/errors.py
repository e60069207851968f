"""The exceptions that users are meant to read."""


class FpswError(Exception):
    """Bad input. The message names the file or obsnum, the cause and the cure."""


class NoCalibration(FpswError):
    """A scan has no hot load to be paired with."""


class OutOfDateWarning(UserWarning):
    """A result was kept from an earlier run, and no longer follows from the campaign."""
