"""True prices under the paper's volatility model (eq. 6.1), by finite differences.

They are the sources of Table 5's true prices. No simulation code of the library is used.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import rmc_lib as rmc
from benchmarks.timing import Row, verdict
from rmc_lib.support import Array
from rmc_lib.tools.contracts.cases import case

# A volatility of exp(4) is within reach, so the log price must range very far.
_LOG_PRICE_REACH = 16
_LOG_VOL_SDS = 5


def _derivatives(nodes: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Central first and second differences on uneven nodes. Both are zero at the two ends."""
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    both = below + above

    def matrix(left: Array, right: Array) -> sparse.csr_array:
        bands = np.append(left, 0), np.pad(-left - right, 1), np.append(0, right)
        return sparse.diags_array(bands, offsets=[-1, 0, 1]).tocsr()

    first = matrix(-above / (below * both), below / (above * both))
    return first, matrix(2 / (below * both), 2 / (above * both))


def _generator(model: rmc.ExpOUVol, log_prices: Array, log_vols: Array) -> sparse.csc_array:
    """The pricing equation's operator, on values flattened with the log vol running fastest."""
    (dx, dxx), (dy, dyy) = _derivatives(log_prices), _derivatives(log_vols)
    same_x, same_y = (sparse.eye_array(len(nodes)) for nodes in (log_prices, log_vols))
    vol = sparse.diags_array(np.exp(log_vols))
    reversion = sparse.diags_array(model.mean_reversion * (model.mean_level - log_vols))
    rate = cast(float, model.rate)
    terms = [
        sparse.kron(dxx - dx, vol @ vol / 2),
        sparse.kron(rate * (dx - same_x), same_y),
        sparse.kron(same_x, reversion @ dy + model.vol_of_vol**2 / 2 * dyy),
        sparse.kron(dx, model.corr * model.vol_of_vol * vol @ dy),
    ]
    return sum(terms[1:], terms[0]).tocsc()


def grid_price(problem: rmc.Problem, fineness: int, early: bool = True) -> float:
    """The price with equally spaced dates, or if not `early` the European one.

    The error falls with the square of the `fineness`.
    """
    model = cast(rmc.ExpOUVol, problem.model)

    # Nodes crowd around the spot. The start is the middle node on both axes.
    stretch = np.arcsinh(_LOG_PRICE_REACH / 0.1) * np.linspace(-1, 1, 100 * fineness + 1)
    log_prices = np.log(model.spot) + 0.1 * np.sinh(stretch)
    reach = _LOG_VOL_SDS * model.vol_of_vol * np.sqrt(problem.maturity)
    log_vols = model.log_vol + reach * np.linspace(-1, 1, 30 * fineness + 1)
    reward = problem.reward(np.exp(log_prices)[:, None]).repeat(len(log_vols))

    # Implicit Euler steps damp the payoff's kink. Extrapolating from twice as many gains an order.
    generator = _generator(model, log_prices, log_vols)
    identity = sparse.eye_array(len(reward), format="csc")
    counts = fineness, 2 * fineness
    solvers = [splu(identity - problem.schedule.steps[0] / n * generator) for n in counts]

    values = reward
    for index in reversed(range(problem.n_dates)):
        ends = [values, values]
        for k, n_steps in enumerate(counts):
            for _ in range(n_steps):
                ends[k] = solvers[k].solve(ends[k])
        values = 2 * ends[1] - ends[0]
        if early and index:
            values = np.maximum(values, reward)
    return float(values[len(values) // 2])


def true_prices() -> Iterator[Row]:
    sv5 = case("sv5").problem
    as_printed = replace(cast(rmc.ExpOUVol, sv5.model), vol_of_vol=3 / np.sqrt(2))
    problems = {f"`{name}`": (case(name).problem, True) for name in ("sv5", "ajs_itm", "ajs_otm")}
    problems["`sv5` with the printed vol of vol"] = replace(sv5, model=as_printed), True
    problems["`sv5` with no early exercise"] = sv5, False
    for name, (problem, early) in problems.items():
        coarse, fine = (grid_price(problem, fineness, early) for fineness in (3, 6))
        correction = (fine - coarse) / 3
        yield {
            "Case": name,
            "Coarse grid": f"{coarse:.4f}",
            "Twice as fine": f"{fine:.4f}",
            "Extrapolated": f"{fine + correction:.4f}",
            "Met": verdict(abs(correction) < 0.005),
        }
