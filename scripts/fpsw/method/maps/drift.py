"""The drift of a map's dumps, learnt so that no emission enters it.

kelvin(dump, channel) = level(channel) + polynomial(dump, channel) + courses(dump) . shapes(channel)

Each dump's polynomial and the courses are fitted outside the lines' windows. Within those, the
shapes come from the sky dumps and from their own smoothness. So a line is whole wherever it lies.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy import fft, linalg, sparse

from fpsw.arrays import Bools, Floats
from fpsw.method.maps.board import Board, Dumps
from fpsw.method.maps.other_sources import is_line
from fpsw.method.maps.ripple import fitted_ripple, step_spectrum
from fpsw.method.maps.shapes import cosines, smooth_shape
from fpsw.method.model.difference import Difference
from fpsw.method.noise.modes import MAX_RANK
from fpsw.method.numerics.lowrank import eigenvectors_above, noise_edge
from fpsw.method.numerics.windows import interpolated_over, legendre_terms
from fpsw.method.prepare.schedule import run_starts, run_sums

# Drift is mostly slow and smooth. So it is also sought in means of so many dumps, and in so many
# cosine terms, where the noise has fewer ways to pass for it.
MEANS_OF, SMOOTH_TERMS = (1, 8, 64), (64, 16)
FEWEST_TERMS = 8  # for each mode, in a band of time scales; the slowest band is fitted freely
BAND_RATIO = 1.5
SAMPLED_PIXELS = 32
UNSEEN = 1e-3  # a shape that has less of itself in the free channels cannot be fitted there
IN_THE_MAP = 2.0  # times its variance in the sky dumps, from which a narrow mode is a source
LEAST_VARIANCE = 1e-3  # of the noise, in the sky dumps, so that the ratio to it stays finite
ERROR_MODES = 16
FITTED_FROM = 0.08  # of the channels must be free, for a dump to show its own drift
DISCOUNTED = 0.25  # of the usual weight, below which a dump's neighbours tell its drift better
TRIMMED = 1.2  # the variance of the mean of the middle half of some rows, over that of all


@dataclass(frozen=True)
class Drift:
    """`amounts` @ `shapes`.T, in K. The errors are modes (channel, mode) of the covariance that
    is added within the windows, for a pixel whose white noise is that of a dump of unit weight."""

    amounts: Floats  # (dump, term): the polynomial's terms, and then the courses
    shapes: Floats  # (channel, term)
    terms: int  # of the polynomial
    fit_error: Floats  # from the noise of the free channels, which lose as much
    shape_error: Floats
    level_error: Floats  # (channel, mode), K: what those two add to the mean of all the dumps
    ripple: float = 0.0  # K rms, of the steady one between map and reference: the last term
    step: Difference | None = None  # from the reference to the map's usual row, in coarse channels


def orthonormal(shapes: Floats, seen: Bools | slice = slice(None)) -> Floats:
    """The blends of the columns that are orthonormal in the rows `seen`, as a matrix to apply."""
    scale = 1 / np.linalg.norm(shapes, axis=0).clip(1e-300)
    power, axes = np.linalg.eigh((shapes[seen] * scale).T @ (shapes[seen] * scale))
    kept = power > UNSEEN**2
    return np.asarray(scale[:, None] * axes[:, kept] / np.sqrt(power[kept]))


def polynomials(board: Board, order: int) -> tuple[Floats, Floats]:
    """(channel, term) in K, for the board's own channels and for the coarse ones."""
    fine = legendre_terms(board.channels.frequency, order)
    return fine, board.channels.coarsened(fine.T).T.astype(float)


def learn_drift(
    board: Board, free: Bools, sky: Bools, teaching: Bools, order: int, grid: sparse.csr_array
) -> Drift:
    """`free` are the coarse channels outside the windows, in which the `teaching` dumps show the
    drift. In the rest only the `sky` dumps do. `grid` (pixel, dump) is the board's gridding."""
    if free.mean() < FITTED_FROM:
        return _from_the_sky(board, sky, order, grid)
    dumps, coarse = board.dumps, board.channels.coarse()
    sigma = np.sqrt(coarse.broad)
    fine_terms, terms = polynomials(board, order)
    blend = orthonormal(terms / sigma[:, None], free)
    fine_terms, terms = fine_terms @ blend, terms @ blend / sigma[:, None]
    white = board.coarse / sigma
    white -= (dumps.level_shares(sky) @ white)[dumps.pair]
    sizes = white @ (terms * free[:, None])
    white -= sizes @ terms.T

    # The step between the map and its reference is left out, as uniform emission has one too.
    group = np.where(teaching, 2 * dumps.pair + sky, -1)
    swings = about_their_means(white, group, dumps.weight)
    directions = drift_directions(swings if teaching.all() else swings[teaching], free, terms)
    directions = _less_sources(directions, swings, free, sky, teaching & ~sky)
    is_sound = dumps.weight > DISCOUNTED * np.median(dumps.weight)
    scale = np.sqrt(np.mean(1 / dumps.weight[is_sound]))

    def followed(values: Floats) -> tuple[Floats, Floats, Floats, list[Floats]]:
        """The courses and their shapes, the error of the first, and that of each of the second."""
        courses: Floats = values @ directions
        for course in courses.T if not is_sound.all() else ():
            course[:] = interpolated_over(course, is_sound)
        courses, passed = _smoothed(courses / scale, grid)
        varying = about_their_means(courses, group, dumps.weight)
        blend, shapes, errors = _shapes(varying, swings, free, sky)
        courses = courses @ blend
        courses -= (dumps.level_shares(sky) @ courses)[dumps.pair]
        power, axes = np.linalg.eigh(passed)
        return courses, shapes, shapes @ blend.T @ axes * np.sqrt(power.clip(0)) / scale, errors

    courses, shapes, course_error, errors = followed(white)
    ripple, step = np.zeros(len(free)), None
    if dumps.referenced:
        rest = _usual_row(white, dumps, is_sound) - _usual_row(courses, dumps, is_sound) @ shapes.T
        noise = float(TRIMMED / (dumps.weight @ dumps.mapped) + 1 / (dumps.weight @ sky)) ** 0.5
        step = step_spectrum(coarse, rest * sigma, noise, np.column_stack([terms, shapes]))
    if step and board.ripples is not None:
        ripple, error = (own.T / sigma for own in fitted_ripple(step, free, board.ripples))
        ripple -= terms @ (ripple @ (terms * free[:, None]))
        # It has passed for drift that jumps at each reference, which smooth courses cannot follow.
        courses, shapes, course_error, errors = followed(white - np.outer(~sky, ripple))
        courses, shapes = np.column_stack([courses, ~sky]), np.column_stack([shapes, ripple])
        errors.append(error.T)
    reach = _reach(courses, grid, dumps)
    errors = [error * own * ~free[:, None] for error, own in zip(errors, reach, strict=True)]
    shape_error = leading_modes([terms[:, :0], *errors], ERROR_MODES)

    def in_kelvin(coarse: Floats) -> Floats:
        return board.channels.refined(coarse * sigma[:, None])

    fit_error = np.column_stack([fine_terms, in_kelvin(course_error)])
    shape_error = in_kelvin(shape_error)
    return Drift(
        amounts=np.column_stack([sizes, courses]),
        shapes=np.column_stack([fine_terms, in_kelvin(shapes)]),
        terms=sizes.shape[1],
        fit_error=fit_error,
        shape_error=shape_error,
        level_error=np.column_stack(
            [fit_error / np.sqrt(dumps.weight @ sky), shape_error / _uniform_reach(grid, dumps)]
        ),
        ripple=float(np.std(ripple * sigma)),
        step=step,
    )


def _reach(courses: Floats, grid: sparse.csr_array, dumps: Dumps) -> Floats:
    """A shape's error reaches a pixel as far as its course does, against its white noise."""
    white = (grid.data**2).sum() / np.median(dumps.weight)
    return np.asarray(np.sqrt(((grid @ courses) ** 2).sum(axis=0) / white))


def _uniform_reach(grid: sparse.csr_array, dumps: Dumps) -> float:
    return float(_reach(np.ones((len(dumps.time), 1)), grid, dumps)[0])


def _row_means(values: Floats, dumps: Dumps, chosen: Bools) -> Floats:
    """(row, column), of the rows that have chosen dumps."""
    weight = dumps.weight * chosen
    sums = run_sums(weight, run_starts(dumps.row))
    totals = sums.sum(axis=1)
    return np.asarray((sums @ values)[totals > 0] / totals[totals > 0, None])


def _usual_row(values: Floats, dumps: Dumps, is_sound: Bools) -> Floats:
    """The mean of the map's rows, but for the highest and the lowest quarter in each column."""
    means = np.sort(_row_means(values, dumps, dumps.mapped & is_sound), axis=0)
    return np.asarray(means[len(means) // 4 : len(means) - len(means) // 4].mean(axis=0))


def _from_the_sky(board: Board, sky: Bools, order: int, grid: sparse.csr_array) -> Drift:
    """Where lines fill the band, the drift is interpolated in time between the sky dumps.

    The error is a third of the variance of each row of them about its two neighbours, as it is for
    a random walk.
    """
    dumps, everywhere = board.dumps, np.ones(board.coarse.shape[1], bool)
    # Nor can a steady ripple be told from such lines.
    board = replace(board, dumps=replace(dumps, referenced=False))
    drift = learn_drift(board, everywhere, sky, sky, order, grid)
    time, *means = _row_means(np.column_stack([dumps.time, drift.amounts]), dumps, sky).T
    amounts = np.column_stack([np.interp(dumps.time, time, own) for own in means])
    steps = np.diff(means, 2) / 2 if len(time) > 2 else np.diff(means) / np.sqrt(2)
    steps /= np.sqrt(3 * max(steps.shape[1], 1))
    error = leading_modes([drift.shapes @ steps], ERROR_MODES)
    in_a_pixel = error * _uniform_reach(grid, dumps)
    return Drift(amounts, drift.shapes, drift.terms, error[:, :0], in_a_pixel, error)


def _shapes(
    courses: Floats, swings: Floats, free: Bools, sky: Bools
) -> tuple[Floats, Floats, list[Floats]]:
    """A blend of the courses, the shape (channel, course) that goes with each, and its error.

    The blended courses are orthogonal both in all dumps and in the sky dumps alone. So each shape
    can be fitted by itself, though the windows have other dumps than the free channels.
    """
    blend = orthonormal(courses)
    in_sky, axes = np.linalg.eigh((courses[sky] @ blend).T @ (courses[sky] @ blend))
    blended = courses @ blend @ axes
    measured = np.where(free, blended.T @ swings, blended[sky].T @ swings[sky])
    precision = np.where(free, 1, in_sky[:, None])
    fits = list(map(smooth_shape, measured, precision))
    shapes = np.array([shape for shape, _ in fits]).reshape(-1, len(free)).T
    return blend @ axes, shapes, [error for _, error in fits]


def leading_modes(modes: list[Floats], most: int) -> Floats:
    """At most so many modes (channel, mode) that have nearly the covariance of all these."""
    joined = np.column_stack(modes)
    if joined.shape[1] <= most:
        return joined
    # The faster routines can fail where most channels are 0, or the rank is low.
    rows = np.flatnonzero(joined.any(axis=1))
    if len(rows) >= joined.shape[1]:
        return joined @ linalg.eigh(joined.T @ joined, driver="ev")[1][:, -most:]
    power, axes = linalg.eigh(joined[rows] @ joined[rows].T, driver="ev")
    leading = np.zeros((len(joined), min(most, len(rows))))
    leading[rows] = (axes * np.sqrt(power.clip(0)))[:, -most:]
    return leading


def drift_directions(swings: Floats, free: Bools, known: Floats) -> Floats:
    """Orthonormal (channel, mode), 0 but in the `free` channels: where dumps that have a noise of
    1 vary by more than that, beyond the orthonormal shapes that are `known`."""
    found, count = known[free], int(free.sum())
    views = [None, *(cosines(len(free))[free, :n] for n in SMOOTH_TERMS if n < count)]
    grams, means, step = {}, swings, 1
    for size in (own for own in MEANS_OF if own == 1 or len(swings) >= FEWEST_TERMS * own):
        if size > 1:
            more, step = size // step, size
            means = means[: len(means) // more * more].reshape(-1, more, len(free)).sum(axis=1)
        grams[len(means)] = (means.T @ means)[free][:, free] / size
    for view, (rows, gram) in product(views, grams.items()):
        room = min(MAX_RANK, count // 3, len(swings) // 3) + known.shape[1] - found.shape[1]
        if view is None:  # all the free channels
            beyond = gram - found @ (found.T @ gram)
            beyond -= beyond @ found @ found.T
            new = eigenvectors_above(beyond, noise_edge(rows, count), max(room, 0))
        else:
            basis = view - found @ (found.T @ view)
            basis = basis @ orthonormal(basis)
            edge = noise_edge(rows, basis.shape[1])
            new = basis @ eigenvectors_above(basis.T @ gram @ basis, edge, max(room, 0))
        found = np.column_stack([found, new])
    directions = np.zeros((len(free), found.shape[1] - known.shape[1]))
    directions[free] = found[:, known.shape[1] :]
    return directions


def about_their_means(values: Floats, group: np.ndarray, weight: Floats) -> Floats:
    """Times the root of the weight, and 0 in the group -1."""
    members = (group == np.unique(group[group >= 0])[:, None]) * 1.0
    means = (members * weight) @ values / (members @ weight)[:, None]
    swings = members.T @ -means
    swings += values
    swings *= (np.sqrt(weight) * (group >= 0))[:, None]
    return np.asarray(swings)


def _less_sources(
    directions: Floats, swings: Floats, free: Bools, sky: Bools, mapped: Bools
) -> Floats:
    """A line that has no window yet varies from dump to dump, as drift does, but not in the sky.

    So it is the blend of the `directions` whose variance in the map most exceeds that in the sky.
    """
    if not mapped.any() or not directions.shape[1]:
        return directions
    courses = swings @ directions
    if directions.shape[1] >= sky.sum() / 2:  # too few to tell, so the quieter dumps stand in
        power = (courses**2).sum(axis=1)
        sky = (sky | mapped) & (power <= np.median(power[mapped]))
    in_sky, in_map = (courses[rows].T @ courses[rows] / rows.sum() for rows in (sky, mapped))
    ratio, blends = linalg.eigh(in_map, in_sky + LEAST_VARIANCE * np.eye(len(in_sky)))
    found = [
        own for own in (in_sky @ blends).T[ratio > IN_THE_MAP] if is_line(directions[free] @ own)
    ]
    return directions @ linalg.null_space(np.array(found)) if found else directions


def _smoothed(courses: Floats, grid: sparse.csr_array) -> tuple[Floats, Floats]:
    """Courses (dump, mode) that have a noise of 1, each time scale kept as far as it is drift.

    Also the covariance of their error, as a pixel sees it.
    """
    count, modes = courses.shape
    terms = fft.dct(courses, norm="ortho", axis=0)
    covered = np.flatnonzero(grid.sum(axis=1) > 0)
    rows = grid[covered[:: max(1, len(covered) // SAMPLED_PIXELS)]].toarray()
    seen = fft.dct(rows / np.abs(rows).max(axis=1, keepdims=True), norm="ortho") ** 2
    seen = seen.sum(axis=0) / seen.sum()

    edges = [min(FEWEST_TERMS * max(modes, 1), count)]
    while edges[-1] < count:
        edges.append(int(edges[-1] * BAND_RATIO) if edges[-1] * BAND_RATIO**2 < count else count)
    error = seen[: edges[0]].sum() * np.eye(modes)
    for start, stop in pairwise(edges):
        power, axes = np.linalg.eigh(terms[start:stop].T @ terms[start:stop] / (stop - start))
        kept = axes * (1 - 1 / power.clip(1)) @ axes.T
        terms[start:stop] = terms[start:stop] @ kept
        error += seen[start:stop].sum() * kept
    return np.asarray(fft.idct(terms, norm="ortho", axis=0)), error
