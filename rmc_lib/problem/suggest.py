"""The features and factors that suit a problem, from what its parts offer or turn out to do."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rmc_lib.problem.factors import MAX_FACTORS, Factors, Fixed, Pooled, Steepest
from rmc_lib.problem.features import Basket, Features, Joined, Logs, Ordered, Reward, State, Within
from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.problem.outlook import Outlook
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put, StrikePayoff
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.terms import Terms
from rmc_lib.support.arrays import Array
from rmc_lib.support.parts import claim

_MAX_BUMPED = 50


class Suggestion(NamedTuple):
    """`features` for the rules; `coarse` features and `factors` for the control variate."""

    features: Features
    coarse: Features
    factors: Factors


_known: WeakKeyDictionary[Problem, Suggestion] = WeakKeyDictionary()


def own_features(problem: Problem) -> Features | None:
    """The map that a user's payoff, or else model, offers as its `features`."""
    return getattr(problem.terms.core, "features", None) or getattr(problem.model, "features", None)


def whole_state(problem: Problem) -> Features:
    """Features that lose nothing. An unknown model's prices might not have logs."""
    return Logs() if problem.dynamics.positive or problem.dynamics.law else State()


def _line(level: Array, paid: Array) -> Array:
    """The positive part of the line through the positive payoffs."""
    basis = np.column_stack([np.ones(len(level)), level])
    return np.maximum(basis @ np.linalg.lstsq(basis[paid > 0], paid[paid > 0])[0], 0)


def _look_alike(problem: Problem, law: Lognormal) -> tuple[StrikePayoff, bool] | None:
    """A payoff on the same level of the prices as the problem's, and whether they match in shape.

    It only chooses features, so a likeness that fails off the probed states costs no bias.
    """
    if problem.terms.core_width:
        return None
    terms, spot = Terms(problem.terms.core, problem.terms.setting), problem.terms.setting.spot
    rng, width = np.random.default_rng(0), np.maximum(law.vol * problem.maturity**0.5, 0.05)
    moves = rng.normal(size=(600, len(spot))) * rng.uniform(size=(600, 1)) + rng.normal(
        size=(600, 1)
    )
    prices, dates = spot * np.exp(1.5 * width * moves), problem.dates[[0, problem.n_dates // 2, -1]]
    paid = np.array([terms.pay(prices, date, prices[:, :0]) for date in dates])
    if (paying := paid[-1] > 0).sum() < 10:
        return None
    for kind in (Put, Call, MaxCall, MinPut, GeometricPut):
        level = kind(1).level(prices)
        even = np.repeat(level[:, None], len(spot), axis=1)
        if kind.sign * np.cov(level, paid[-1])[0, 1] > 0 and np.allclose(
            [terms.pay(even, date, even[:, :0]) for date in dates], paid, 1e-7, 1e-9 * paid.max()
        ):
            alike = kind(kind.sign * (kind.sign * level[paying]).min())
            straight = all(np.allclose(row, _line(level, row)) for row in paid)
            return alike, straight
    return None


def _general_factors(problem: Problem, sketch: Lognormal | None) -> Factors:
    dynamics, law = problem.dynamics, problem.dynamics.law
    if dynamics.n_shocks <= min(MAX_FACTORS, dynamics.dim + dynamics.has_jumps):
        return Fixed()
    if law is None or dynamics.n_assets <= MAX_FACTORS:
        directions, sizes, _ = np.linalg.svd(dynamics.response[0], full_matrices=False)
        return Fixed(directions[:, : max(np.sum(sizes[:MAX_FACTORS] > 0.1 * sizes[0]), 1)].copy())
    if problem.terms.weights:
        return Pooled(sketch)
    if dynamics.n_assets <= _MAX_BUMPED:
        return Steepest(sketch)
    # The market's move comes first, then the largest principal components.
    exposure = law.loadings * law.vol
    ranked = np.column_stack([exposure.sum(axis=1), np.linalg.svd(exposure)[0]])
    return Fixed(np.linalg.qr(ranked[:, :MAX_FACTORS])[0])


def _suggest(problem: Problem) -> Suggestion:
    dynamics, terms = problem.dynamics, problem.terms
    n, dim, law, direct = dynamics.n_assets, dynamics.dim, dynamics.law, not terms.names
    sketch = None if dynamics.offered_law else law

    def up_to(stop: int, features: Features) -> Features:
        return features if stop == problem.dim else Within(0, stop, features)

    shape, smooth = terms.core, True
    if not claim(shape, "view"):
        shape, smooth = (law and _look_alike(problem, law)) or (None, False)
    view = shape.view(law, sketch, direct) if shape and law and n > 1 else None
    whole = up_to(dim, whole_state(problem))
    summary = Joined([Basket(sketch), Ordered(1), Ordered(1, lowest=True)])
    coarse = view and view.coarse
    if view:
        parts = [view.features]
    elif law and n > 2 and direct:
        parts = [Outlook(law=sketch), *([whole] if n <= 5 else [])]
    elif dim <= 8 or not (law or dynamics.positive_paths):
        parts = [whole]
    else:
        parts = [Basket(sketch), Ordered(3), Ordered(3, lowest=True)]
    if not smooth or problem.must_stop or (n > 1 and not (view and direct)):
        parts.insert(0, Reward())
    if dim <= 6 or not (law or dynamics.positive_paths):
        general = whole
    else:
        general = Joined([Reward(), summary]) if direct else summary
    extras = terms.extras(coarse or (summary if n > 2 and law else State()))
    if own := own_features(problem):
        stop = dim if not getattr(terms.core, "features", None) else dim + terms.core_width
        # They need only carry the timing value, but the control variate tracks the whole value.
        parts, general = [up_to(stop, own)], Joined([Reward(), up_to(stop, own)])
    factors = (view and view.factors) or _general_factors(problem, sketch)

    def joined(maps: list[Features]) -> Features:
        return maps[0] if len(maps) == 1 else Joined(maps)

    return Suggestion(joined(parts + extras), joined([coarse or general, *extras]), factors)


def suggest(problem: Problem) -> Suggestion:
    """What the default solver and the control variate use."""
    if problem not in _known:
        _known[problem] = _suggest(problem)
    return _known[problem]


def suggest_features(problem: Problem) -> Features:
    """A few features that carry nearly all that matters for the timing value."""
    return suggest(problem).features
