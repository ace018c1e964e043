"""D = J - II' as a short sum of outer products, for inputs that are narrow beside their ranges.

Expanding r(W) in Hermite polynomials of all the inputs gives D = sum of v v' over multi-indices, where v is
the elementwise product of one Hermite row for each input. Then A'DA and tr(QD) are sums of squares, which
cannot cancel, and the O(m^2) work is one matrix product.

The prior variance that a multi-index carries is the product of its degrees' shares, whatever the runs are.
So the terms are chosen, and the error bounded, from `tails` alone: tails[n] is the share beyond degree n.
"""

import math

import numpy as np

from ..._numerics import Array, IndexMatrix, IndexVector, Indices, Matrix, Vector, part, routine


@routine(steps=lambda exact, inputs, **_: exact.size * inputs * (2 + inputs / 4), reorder=True)
def leading_terms(rows: Matrix, exact: Matrix, A: Vector, inputs: int, additive: bool) -> tuple[Array, Array]:
    """I (n, m), and each input's linear term times A (n, d), from rows of xi and of the first coefficient."""
    n, m = exact.shape
    I, linear, loads = np.empty((n, m)), np.empty((n, inputs)), np.empty((inputs, m))
    for p in range(n):
        for j in range(m):
            I[p, j] = exact[p, j]
        for k in range(inputs):
            xi, first = np.uint64(2 * (p * inputs + k)), np.uint64(2 * (p * inputs + k) + 1)
            for j in range(m):
                loads[k, j] = rows[first, j] * (1.0 if additive else I[p, j])
                I[p, j] = I[p, j] + rows[xi, j] if additive else I[p, j] * rows[xi, j]
            for older in range(0 if additive else k):
                for j in range(m):
                    loads[older, j] *= rows[xi, j]
        for k in range(inputs):
            total = 0.0
            for j in range(m):
                total += loads[k, j] * A[j]
            linear[p, k] = total
    return I, linear


@part()
def _room_for_terms(counts: Indices) -> tuple[Indices, Array]:
    most = 0
    for count in counts:
        most = max(most, count)
    return np.empty((most + 1, 3), np.int64), np.empty(most + 1)


@part(inline=False)
def _terms(
    log_tails: Array, grid: Array, threshold: float, additive: bool, tree: Indices, mass: Array
) -> tuple[int, float]:
    """List the terms that matter in `tree`, as (parent, input, degree), after the root I.

    `grid` places each input's s in the table. Returns the number of entries, or -1 if they do not fit, and the
    prior variance left out.
    """
    count, omitted = 1, 0.0
    mass[0] = 1.0
    for k in range(len(grid)):
        cell = int(grid[k])
        above = grid[k] - cell
        varying = math.exp((1 - above) * log_tails[0, cell] + above * log_tails[0, cell + 1])
        for parent in range(1 if additive else count):
            degree, tail = 0, varying
            # Each input's linear term is always kept, since a linear trend's terms cancel against it.
            while mass[parent] * tail > threshold or (parent == degree == 0 and varying > 1e-200):
                degree += 1
                if count == len(mass) or degree == len(log_tails):
                    return -1, math.inf
                beyond = math.exp((1 - above) * log_tails[degree, cell] + above * log_tails[degree, cell + 1])
                tree[count, 0], tree[count, 1], tree[count, 2] = parent, k, degree
                mass[count], tail = mass[parent] * (tail - beyond), beyond
                count += 1
            omitted += mass[parent] * tail
            mass[parent] *= 1.0 if additive else 1 - varying
    return count, omitted


@routine(steps=lambda most, **_: 10 * most.sum())
def plan(
    log_tails: Matrix, grid: Matrix, allowed: Vector, otherwise: Vector, most: IndexVector, additive: bool
) -> tuple[Indices, Array, Indices]:
    """For each point: the number of terms, the threshold, and each input's top degree.

    Where `most` terms cannot reach the allowed error, a larger one is accepted as long as it beats the error
    that there would be `otherwise`. Failing that, the number of terms is -1.
    """
    counts, thresholds, degrees = np.empty(len(grid), np.int64), np.empty(len(grid)), np.zeros(grid.shape, np.int64)
    tree, mass = _room_for_terms(most)
    for p in range(len(grid)):
        target, thresholds[p] = allowed[p], allowed[p] / 2
        while True:
            count, omitted = _terms(log_tails, grid[p], thresholds[p], additive, tree, mass[: most[p] + 1])
            if omitted <= target or (count < 0 and 4 * target >= otherwise[p]):
                break
            target *= 4 if count < 0 else 1
            thresholds[p] *= 4 if count < 0 else 0.25
        counts[p] = max(count - 1, -1)
        for term in range(1, count):
            degrees[p, tree[term, 1]] = max(degrees[p, tree[term, 1]], tree[term, 2])
    return counts, thresholds, degrees


@routine(steps=lambda grid, counts, width, **_: counts.sum() * width * (1 + grid.shape[1]) / 2)
def vectors(
    log_tails: Matrix,
    grid: Matrix,
    thresholds: Vector,
    counts: IndexVector,
    additive: bool,
    first: IndexMatrix,
    rows: Matrix,
    exact: Matrix,
    width: int,
) -> tuple[Array, Indices, Indices]:
    """Every term's v, padded with zeros to `width`, its point, and its input, or -1 if it involves several."""
    runs, m, total = exact.shape[1], rows.shape[1], counts.sum()  # the rows are padded, for whole vectors
    v, point, alone = np.empty((total + 1, width)), np.empty(total, np.int64), np.empty(total, np.int64)
    tree, mass = _room_for_terms(counts)
    base, root = -1, np.uint64(total)
    for j in range(width):
        v[root, j] = 0.0
    for p in range(len(grid)):
        count = _terms(log_tails, grid[p], thresholds[p], additive, tree, mass)[0]
        for j in range(runs):
            v[root, j] = 1.0 if additive else exact[p, j]
        term = 1
        for k in range(grid.shape[1]):
            earlier = term
            while term < count and tree[term, 1] == k:
                parent = np.uint64(base + tree[term, 0]) if tree[term, 0] else root
                row, child = np.uint64(first[p, k] + tree[term, 2]), np.uint64(base + term)
                for j in range(m):
                    v[child, j] = v[parent, j] * rows[row, j]
                for j in range(m, width):
                    v[child, j] = 0.0
                point[child], alone[child] = p, -1 if tree[term, 0] else k
                term += 1
            xi = np.uint64(first[p, k])
            for older in range(0 if additive else earlier):
                child = np.uint64(base + older) if older else root
                for j in range(m):
                    v[child, j] *= rows[xi, j]
        base += count - 1
    return v[:total], point, alone


@routine(steps=lambda white, **_: white.size / 2, reorder=True)
def sums(
    white: Matrix, runs: int, trend: int, point: IndexVector, alone: IndexVector, points: int, inputs: int
) -> tuple[Array, Array, Array]:
    """A'DA, -tr(QD) and each input's own A'DA, from the terms as `Solution.whitened` leaves them."""
    quadratic, trace, own = np.zeros(points), np.zeros(points), np.zeros((points, inputs))
    for term in range(len(white)):
        total, square = 0.0, white[term, runs + trend] ** 2
        for j in range(runs):
            total += white[term, j] * white[term, j]
        for j in range(runs, runs + trend):
            total -= white[term, j] * white[term, j]
        quadratic[point[term]] += square
        trace[point[term]] += total
        if alone[term] >= 0:
            own[point[term], alone[term]] += square
    return quadratic, trace, own
