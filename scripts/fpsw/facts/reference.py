"""What was gained by taking the OFF's noise out."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReferenceGain:
    """Of a board or a band."""

    smoothed_share: float  # of the channels; the others keep the plain OFF
    channel_gain: float  # a channel's error with the plain OFF, over that achieved
    reach_km_s: float  # the widest sum that loses half of the OFF's noise or more
    time_s: float  # on both positions
    extra_time_s: float  # that the plain OFF would need beyond it, for the same error
