"""The exceptions that users are meant to read."""


class FpswError(Exception):
    """The only exception that fpsw's functions raise. It names the file, the cause and the cure.

    If something unforeseen went wrong, that exception is its `__cause__`.
    """


class NoCalibration(FpswError):
    """A scan has no hot load to be paired with."""


class OutOfDateWarning(UserWarning):
    """A result was kept from an earlier run, and no longer follows from the campaign.

    `warnings.simplefilter("error", fpsw.OutOfDateWarning)` makes a script stop at such a result.
    """
