"""D = J - II' as a short sum of outer products, for inputs that are narrow beside their length scales.

n, m, d   the numbers of points, of runs and of uncertain inputs
r(W)      the correlations with the runs;  I = E[r],  D = Cov(r)
xi        the expected correlation along one input, which is its Hermite row of degree 0
A, Q      the kriging weights, and the paper's matrix for which V2 has the term tr(QD)

Expanding r(W) in Hermite polynomials of all the inputs gives D = sum of v v' over multi-indices, where v is
the elementwise product of one Hermite row for each input. Then A'DA and tr(QD) are sums of squares, which
cannot cancel, and the O(m^2) work is one matrix product.

The prior variance that a multi-index carries is the product of its degrees' shares, whatever the runs are. So the terms
are chosen, and the error bounded, from a table alone. `log_tails[degree, cell]` is the log of the share beyond that
degree, for an input whose width is at that cell, and `grid` (n, d) holds each input's fractional cell.

A point's terms form a tree. Its root is I, and each other term is its parent with a further input raised from degree 0.
"""

import math

import numpy as np

from ...._numerics import Array, IndexMatrix, IndexVector, Indices, Matrix, Vector, routine, subroutine

# The columns of the array that holds a tree, with a row for each term.
_PARENT = 0
_INPUT = 1
_DEGREE = 2

# An input whose varying share is below this is exact. The table's floor, which stands for zero, is lower still.
_NO_SHARE = 1e-200

# The search for a threshold raises or lowers it by this factor at a time.
_THRESHOLD_STEP = 4


@routine(steps=lambda exact, inputs, **_: exact.size * inputs * (2 + inputs / 4), reorder=True)
def leading_terms(rows: Matrix, exact: Matrix, A: Vector, inputs: int, additive: bool) -> tuple[Array, Array]:
    """Compute I (n, m), and the product with A of each input's linear term (n, d).

    `rows` has xi and then the row of degree 1, for each input of each point. `exact` (n, m) is the correlation in the
    exact inputs.
    """
    n, m = exact.shape
    I = np.empty((n, m))
    times_A = np.empty((n, inputs))
    linear = np.empty((inputs, m))
    for p in range(n):
        for j in range(m):
            I[p, j] = exact[p, j]
        for k in range(inputs):
            xi = np.uint64(2 * (p * inputs + k))
            degree_one = np.uint64(2 * (p * inputs + k) + 1)
            for j in range(m):
                linear[k, j] = rows[degree_one, j] * (1.0 if additive else I[p, j])
                I[p, j] = I[p, j] + rows[xi, j] if additive else I[p, j] * rows[xi, j]
            if not additive:
                for earlier in range(k):
                    for j in range(m):
                        linear[earlier, j] *= rows[xi, j]
        for k in range(inputs):
            total = 0.0
            for j in range(m):
                total += linear[k, j] * A[j]
            times_A[p, k] = total
    return I, times_A


@subroutine()
def _room_for_tree(counts: Indices) -> tuple[Indices, Array]:
    """Allocate a tree, and its terms' shares of the prior variance, for the largest of these numbers of terms."""
    most = 0
    for count in counts:
        most = max(most, count)
    return np.empty((most + 1, 3), np.int64), np.empty(most + 1)


@subroutine(inline=False)
def _grow_tree(
    log_tails: Array, grid: Array, threshold: float, additive: bool, tree: Indices, share: Array
) -> tuple[int, float]:
    """List one point's terms in `tree`, raising each degree until what lies beyond it is under the threshold.

    It returns the number of entries, counting the root, and the prior variance that is left out. If the entries do not
    fit in `share`, it returns -1 and infinity.
    """
    count = 1
    omitted = 0.0
    share[0] = 1.0
    for k in range(len(grid)):
        cell = int(grid[k])
        fraction = grid[k] - cell
        varying = math.exp((1 - fraction) * log_tails[0, cell] + fraction * log_tails[0, cell + 1])
        for parent in range(1 if additive else count):  # an additive kernel has no term in several inputs
            degree = 0
            tail = varying
            # Each input's linear term is always kept, since a linear trend's terms cancel against it.
            while share[parent] * tail > threshold or (parent == degree == 0 and varying > _NO_SHARE):
                degree += 1
                if count == len(share) or degree == len(log_tails):
                    return -1, math.inf
                beyond = math.exp((1 - fraction) * log_tails[degree, cell] + fraction * log_tails[degree, cell + 1])
                tree[count, _PARENT] = parent
                tree[count, _INPUT] = k
                tree[count, _DEGREE] = degree
                share[count] = share[parent] * (tail - beyond)
                tail = beyond
                count += 1
            omitted += share[parent] * tail
            share[parent] *= 1.0 if additive else 1 - varying
    return count, omitted


@routine(steps=lambda most, **_: 10 * most.sum())
def plan_terms(
    log_tails: Matrix, grid: Matrix, allowed: Vector, otherwise: Vector, most: IndexVector, additive: bool
) -> tuple[Indices, Array, Indices]:
    """Find each point's number of terms (n,), the threshold (n,) that gives them, and each input's top degree (n, d).

    Where `most` terms cannot reach the `allowed` error, a larger one is accepted as long as it beats the error
    that there would be `otherwise`. Failing that, the number of terms is -1.
    """
    n = len(grid)
    counts = np.empty(n, np.int64)
    thresholds = np.empty(n)
    degrees = np.zeros(grid.shape, np.int64)
    tree, share = _room_for_tree(most)
    for p in range(n):
        target = allowed[p]
        thresholds[p] = allowed[p] / 2
        while True:
            count, omitted = _grow_tree(log_tails, grid[p], thresholds[p], additive, tree, share[: most[p] + 1])
            has_too_many = count < 0
            if omitted <= target or (has_too_many and _THRESHOLD_STEP * target >= otherwise[p]):
                break
            if has_too_many:
                target *= _THRESHOLD_STEP
                thresholds[p] *= _THRESHOLD_STEP
            else:
                thresholds[p] /= _THRESHOLD_STEP
        counts[p] = max(count - 1, -1)
        for term in range(1, count):
            k = tree[term, _INPUT]
            degrees[p, k] = max(degrees[p, k], tree[term, _DEGREE])
    return counts, thresholds, degrees


@routine(steps=lambda grid, counts, width, **_: counts.sum() * width * (1 + grid.shape[1]) / 2)
def term_vectors(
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
    """Compute the v of every term that `plan_terms` counted, as rows that are padded with zeros to `width`.

    Each input's Hermite rows start at `first` (n, d) in `rows`. It also returns each term's point, and its input, or
    -1 if it involves several.
    """
    m = exact.shape[1]
    padded = rows.shape[1]
    total = counts.sum()
    v = np.empty((total + 1, width))
    point_of_term = np.empty(total, np.int64)
    input_of_term = np.empty(total, np.int64)
    tree, share = _room_for_tree(counts)
    base = -1  # the present point's term t is in row base + t
    root = np.uint64(total)  # a spare row, which holds each point's root in turn
    for j in range(width):
        v[root, j] = 0.0
    for p in range(len(grid)):
        count, _ = _grow_tree(log_tails, grid[p], thresholds[p], additive, tree, share)
        for j in range(m):
            v[root, j] = 1.0 if additive else exact[p, j]
        term = 1
        for k in range(grid.shape[1]):
            # The terms that raise input k take one of its Hermite rows.
            terms_before = term
            while term < count and tree[term, _INPUT] == k:
                parent = np.uint64(base + tree[term, _PARENT]) if tree[term, _PARENT] else root
                row = np.uint64(first[p, k] + tree[term, _DEGREE])
                child = np.uint64(base + term)
                for j in range(padded):
                    v[child, j] = v[parent, j] * rows[row, j]
                for j in range(padded, width):
                    v[child, j] = 0.0
                point_of_term[child] = p
                input_of_term[child] = -1 if tree[term, _PARENT] else k
                term += 1
            # All those before them have degree 0 in it, and so take its xi.
            if not additive:
                xi = np.uint64(first[p, k])
                for earlier in range(terms_before):
                    child = np.uint64(base + earlier) if earlier else root
                    for j in range(padded):
                        v[child, j] *= rows[xi, j]
        base += count - 1
    return v[:total], point_of_term, input_of_term


@routine(steps=lambda projected, **_: projected.size / 2, reorder=True)
def sums_of_squares(
    projected: Matrix, m: int, q: int, point_of_term: IndexVector, input_of_term: IndexVector, n: int, d: int
) -> tuple[Array, Array, Array]:
    """Add up A'DA (n,), -tr(QD) (n,) and each input's own A'DA (n, d).

    The terms are as `Solution.project` leaves them: m values for the kernel, q for the trend, and then v A.
    """
    quadratic = np.zeros(n)
    trace = np.zeros(n)
    by_input = np.zeros((n, d))
    for term in range(len(projected)):
        total = 0.0
        square = projected[term, m + q] ** 2
        for j in range(m):
            total += projected[term, j] * projected[term, j]
        for j in range(m, m + q):
            total -= projected[term, j] * projected[term, j]
        quadratic[point_of_term[term]] += square
        trace[point_of_term[term]] += total
        if input_of_term[term] >= 0:
            by_input[point_of_term[term], input_of_term[term]] += square
    return quadratic, trace, by_input
