"""The connected parts of a cube's mask, found a block of channels at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from fpsw.arrays import Floats
from fpsw.method.numerics.planes import Planes, slices
from fpsw.method.numerics.windows import runs

Box = tuple[slice, ...]  # channels, rows and columns
Island = tuple[Box, Floats]


def islands(signs: Planes, terms: Callable[[slice], Sequence[Floats]]) -> Iterator[Island]:
    """Each set of touching voxels of one sign: its box, and images (1 + term, row, column).

    Those are the count of its voxels and their sums of the `terms`, which gives (channel, north,
    east) of each for some channels.
    """
    pieces: list[Island] = []
    links, last, end = [np.zeros((2, 0), int)], np.zeros((2, *signs.shape[1:]), int), -1
    for block in slices(signs):
        marked = signs[block]
        for start, stop in runs(marked.any(axis=(1, 2))).tolist():
            channels = _moved(slice(start, stop), block.start)
            summed, touches, end = terms(channels), channels.start == end, channels.stop
            for sign, before in zip((1, -1), last, strict=True):
                labels = ndimage.label(marked[start:stop] == sign)[0]
                opening, closing = np.where(labels[[0, -1]], labels[[0, -1]] + len(pieces), 0)
                meet = (before > 0) & (opening > 0) & touches
                links.append(np.unique([before[meet], opening[meet]], axis=1) - 1)
                before[:] = closing
                for number, box in enumerate(ndimage.find_objects(labels), 1):
                    own = labels[box] == number
                    images = [own.sum(axis=0), *(term[box].sum(0, where=own) for term in summed)]
                    place = _moved(box[0], channels.start), *box[1:]
                    pieces.append((place, np.array(images, np.float32)))
    pairs = np.hstack(links)
    graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(pieces),) * 2)
    count, island = connected_components(graph, directed=False)
    for number in range(count):
        yield _joined([pieces[piece] for piece in np.flatnonzero(island == number)])


def _joined(pieces: Sequence[Island]) -> Island:
    spans = zip(*(box for box, _ in pieces), strict=True)
    _, rows, columns = whole = tuple(
        slice(min(own.start for own in span), max(own.stop for own in span)) for span in spans
    )
    images = np.zeros((len(pieces[0][1]), rows.stop - rows.start, columns.stop - columns.start))
    for box, own in pieces:
        images[:, _moved(box[1], -rows.start), _moved(box[2], -columns.start)] += own
    return whole, images


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)
