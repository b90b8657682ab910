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


def _whitening(basis: Array) -> Array:
    """Combinations of the basis that are about orthonormal, the smoothest first."""
    sizes, axes = np.linalg.eigh(basis @ basis.T)
    kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1]
    return (axes[:, kept] * np.sqrt(basis.shape[1] / (sizes[kept] + _FEW_PATHS))).T


def fit_positions(
    basis: Floats, targets: Array, instruments: Floats, scale: Array | float = 1.0
) -> Array:
    """The b_k in a fit of each row of `targets` by C(x) + sum_k b_k(x) H_k.

    They are coefficients on the `basis`, of shape (targets, instruments, basis). Each path's
    instruments are of the given `scale`.
    """
    # 1. C has the whole basis, and the b_k its smoothest combinations. Far paths count in choosing
    # those as they do in the fit, or else not even a constant position would reach them.
    n, precise = basis.shape[1], basis.astype(float, copy=False)
    rank = max(min(_MOST_COLUMNS, n // _PATHS_PER_COLUMN) // len(instruments), 1)
    white = _whitening(precise) @ precise
    smoothest = _whitening(precise * scale)[:rank]

    # 2. C is taken out in full precision, since it dwarfs the moves.
    centred = targets - targets.mean(axis=1, keepdims=True)
    centred -= centred @ white.T @ white / n
    unit = np.abs(centred).max() or 1.0
    moves, white = (centred / unit).astype(np.float32), white.astype(np.float32)

    # 3. The rest is fitted on the instruments times the smoothest combinations.
    smooth = (smoothest @ precise).astype(np.float32)
    design = np.vstack([white, *(instruments[:, None] * smooth)])
    gram, moments = design @ design.T + np.eye(len(design)), design @ moves.T
    solution = np.linalg.solve(gram, moments).astype(np.float32)

    # 4. Each coefficient is shrunk as far as it is lost in its own noise.
    noise = design**2 @ np.sum((moves - solution.T @ design) ** 2, axis=0) / gram.diagonal()
    penalty = _DOUBT * noise / (np.sum(solution**2, axis=1) + 1e-30)
    positions = unit * np.linalg.solve(gram + np.diag(penalty), moments)[len(white) :]
    return positions.T.reshape(len(targets), len(instruments), -1) @ smoothest
