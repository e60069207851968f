"""Pass a stream through the binner, in memory that does not grow with the raw file."""

import hashlib

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.numerics.windows import runs
from fpsw.method.prepare.bandpass import is_valid
from fpsw.method.prepare.binning import Binned, Binner
from fpsw.readers.scan import Stream

BATCH_SAMPLES = 2**19  # larger batches fall out of the processor's cache; smaller ones cost calls


def sample(stream: Stream, rows: Ints, count: int) -> Floats:
    """Up to `count` of the dumps in `rows`, evenly spread, less any that are mostly unusable."""
    chosen = rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]
    dumps = np.empty((len(chosen), stream.channels), np.float32)
    for dump, row in zip(dumps, chosen.tolist(), strict=True):
        dump[:] = stream.read(row, row + 1)[0]
    alive = np.array([np.count_nonzero(is_valid(dump)) for dump in dumps])
    usable = alive > alive.max() / 2
    return dumps if usable.all() else dumps[usable]


def fingerprint(stream: Stream) -> str | None:
    """Known by its first, middle and last dump, which no setting alters."""
    dumps = sample(stream, np.arange(len(stream.state)), 3)
    digest = hashlib.sha256(dumps.tobytes() + stream.time[:1].tobytes())
    return digest.hexdigest()[:16] if len(dumps) else None


def bin_stream(stream: Stream, binner: Binner, wanted: np.ndarray) -> Binned:
    """Power for each dump of the stream; NaN in those not `wanted`."""
    shape = (len(wanted), len(binner.good_count))
    power = np.empty(shape, stream.read(0, 1).dtype)
    power[~wanted] = np.nan
    lost = np.zeros(shape, np.uint16)
    spiked = np.zeros(shape[0], bool)
    invalid = spikes = 0
    typical = np.median(stream.exposure[wanted])
    batch = max(1, BATCH_SAMPLES // stream.channels)
    for first, end in runs(wanted).tolist():
        for start in range(first, end, batch):
            rows = slice(start, min(start + batch, end))
            raw = stream.read(rows.start, rows.stop)
            binned = binner(raw, np.sqrt(typical / stream.exposure[rows]))
            if stream.offset:
                power[rows] = binned.power * stream.scale[rows, None] - stream.offset
            else:
                np.multiply(binned.power, stream.scale[rows, None], out=power[rows])
            if binned.invalid or binned.spikes:
                lost[rows] = binned.lost
            spiked[rows] = binned.spiked
            invalid += binned.invalid
            spikes += binned.spikes
    return Binned(power, lost, invalid, spikes, spiked)
