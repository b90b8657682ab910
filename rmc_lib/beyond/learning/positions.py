"""Least squares on products of a basis in the state and instruments in the shocks."""

import numpy as np

from rmc_lib.support import Array, Floats

# The instruments share this many columns, or one for every few paths.
_MOST_COLUMNS = 400
_PATHS_PER_COLUMN = 12
# A part of the basis that rests on fewer paths than this counts for less.
_FEW_PATHS = 1.0
# A coefficient is halved if its square is this many times its sampling variance.
_DOUBT = 4.0


def fit_positions(basis: Floats, targets: Array, instruments: Floats) -> Array:
    """The b_k in a fit of each row of `targets` by C(x) + sum_k b_k(x) H_k.

    They are coefficients on the `basis`, of shape (targets, instruments, basis).
    """
    # 1. Combinations of the basis that are about orthonormal, the smoothest first.
    n, precise = basis.shape[1], basis.astype(float, copy=False)
    sizes, axes = np.linalg.eigh(precise @ precise.T)
    kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1]
    whitening = (axes[:, kept] * np.sqrt(n / (sizes[kept] + _FEW_PATHS))).T
    white = whitening @ precise

    # 2. C is taken out in full precision, since it dwarfs the moves.
    centred = targets - targets.mean(axis=1, keepdims=True)
    centred -= centred @ white.T @ white / n
    unit = np.abs(centred).max() or 1.0
    moves, white = (centred / unit).astype(np.float32), white.astype(np.float32)

    # 3. The rest is fitted on the instruments times the smoothest combinations.
    rank = max(min(_MOST_COLUMNS, n // _PATHS_PER_COLUMN) // len(instruments), 1)
    design = np.vstack([white, *(instruments[:, None] * white[:rank])])
    gram, moments = design @ design.T + np.eye(len(design)), design @ moves.T
    solution = np.linalg.solve(gram, moments).astype(np.float32)

    # 4. Each coefficient is shrunk as far as it is lost in its own noise.
    noise = design**2 @ np.sum((moves - solution.T @ design) ** 2, axis=0) / gram.diagonal()
    penalty = _DOUBT * noise / (np.sum(solution**2, axis=1) + 1e-30)
    positions = unit * np.linalg.solve(gram + np.diag(penalty), moments)[len(white) :]
    return positions.T.reshape(len(targets), len(instruments), -1) @ whitening[:rank]
