"""Compiled loops over kernel entries.

Each takes `scale`, which turns coordinates into the kernel's natural units: divided by the
lengths and multiplied by sqrt(1/2), sqrt(3) or sqrt(5). The correlation at distance a is then
exp(-a^2), (1 + a) exp(-a) or (1 + a + a^2/3) exp(-a). `quadratic` is that a^2 coefficient.

Points go through in padded groups of one vector, so that a point's result does not depend on its
neighbours.
"""

from typing import NamedTuple

from rmc_lib.support import Array, Floats, compiled, simd

GAUSSIAN, EUCLIDEAN, PRODUCT = range(3)

_WIDTH = simd.DOUBLES


class FastLoop(NamedTuple):
    """A kernel as the loops see it, at the distance a = `unit` * r.

    That is exp(-a^2) if it is `gaussian`, and otherwise (1 + a + `quadratic` * a^2) exp(-a).
    """

    unit: float
    quadratic: float = 0.0
    gaussian: bool = False


@compiled
def entries(
    form: int,
    quadratic: float,
    scale: Array,
    sites: Array,
    weights: Array,
    points: Array,
    scaled: Floats,
    out: Floats,
) -> None:
    """Each site's weight times its correlation with each point.

    `out` has a row for each site, or one row that takes the sum over them. It sets the precision,
    which `weights` and the workspace `scaled`, of the sites' shape, share.
    """
    n, dim = points.shape
    group = simd.scratch(out, dim)
    spare = simd.scratch(out, 1)
    width = simd.width(out)
    summed = len(out) == 1
    reach = 149.0 if width == _WIDTH else 29.0  # Just inside the cap on `simd.exp`'s argument.
    for k in range(len(sites)):
        for j in range(dim):
            scaled[k, j] = (sites[k, j] - sites[0, j]) * scale[j]
    for first in range(0, n, width):
        size = width if first + width <= n else n - first
        for j in range(dim):
            for i in range(width):
                offset = points[first + i, j] - sites[0, j] if i < size else 0.0
                group[j * width + i] = offset * scale[j]
        total = simd.filled(out, 0.0)
        for k in range(len(sites)):
            distance, factor = simd.filled(out, 0.0), simd.filled(out, weights[k])
            if form == PRODUCT:
                for j in range(dim):
                    a = simd.absolute(simd.load(group, j * width) - scaled[k, j])
                    distance += a
                    factor *= 1.0 + a * (1.0 + quadratic * a)
                # exp stops falling at some point, beyond which the polynomials must not grow.
                factor *= simd.larger(1.0 - simd.larger(distance - reach, 0.0), 0.0)
            else:
                for j in range(dim):
                    gap = simd.load(group, j * width) - scaled[k, j]
                    distance += gap * gap
                if form == EUCLIDEAN:
                    a = simd.sqrt(distance)
                    factor *= 1.0 + a + quadratic * distance
                    distance = a
            value = factor * simd.exp(0.0 - distance)
            if summed:
                total += value
            elif size == width:
                simd.store(out, k * n + first, value)
            else:
                simd.store(spare, 0, value)
                for i in range(size):
                    out[k, first + i] = spare[i]
        if summed:
            simd.store(spare, 0, total)
            for i in range(size):
                out[0, first + i] = spare[i]


@compiled
def length_gradient(
    form: int, quadratic: float, columns: Array, n: int, weighted: Array, out: Array
) -> None:
    """The sum below the diagonal of weighted[k, i] times d log K[k, i] / d log length.

    `columns` holds the n scaled sites, a row for each coordinate, padded to whole vectors.
    """
    dim, padded = columns.shape
    totals, spare = simd.scratch(out, dim), simd.scratch(out, 1)
    for j in range(dim):
        simd.store(totals, j * _WIDTH, 0.0)
    for k in range(1, n):
        for first in range(0, k, _WIDTH):
            if first + _WIDTH <= k:
                weight = simd.load(weighted, k * n + first)
            else:
                for i in range(_WIDTH):
                    spare[i] = weighted[k, first + i] if first + i < k else 0.0
                weight = simd.load(spare, 0)
            if form == GAUSSIAN:
                weight *= 2.0
            elif form == EUCLIDEAN:
                square = simd.filled(out, 0.0)
                for j in range(dim):
                    gap = simd.load(columns, j * padded + first) - columns[j, k]
                    square += gap * gap
                a = simd.sqrt(square)
                weight *= (1.0 - 2.0 * quadratic + quadratic * a) / (1.0 + a + quadratic * square)
            for j in range(dim):
                a = simd.absolute(simd.load(columns, j * padded + first) - columns[j, k])
                term = weight * a * a
                if form == PRODUCT:
                    polynomial = 1.0 + a * (1.0 + quadratic * a)
                    term *= (1.0 - 2.0 * quadratic + quadratic * a) / polynomial
                simd.store(totals, j * _WIDTH, simd.load(totals, j * _WIDTH) + term)
    for j in range(dim):
        for i in range(_WIDTH):
            out[j] += totals[j * _WIDTH + i]
