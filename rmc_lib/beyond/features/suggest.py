"""The features that suit a problem, from what its parts offer or turn out to do."""

from typing import NamedTuple, Protocol

import numpy as np

from rmc_lib.beyond.features.maps import (
    Basket,
    GeometricLevel,
    Joined,
    Lead,
    Logs,
    Ordered,
    Reward,
    State,
    Within,
)
from rmc_lib.beyond.features.outlook import Outlook
from rmc_lib.beyond.models.laws import fitted_lognormal, lognormal_law
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.payoffs.geometric import GeometricPut
from rmc_lib.designs.rules import Features, HasFeatures
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.payoff_adapter import BoundPayoff, MemoryBlock
from rmc_lib.simulator.payoffs import Call, MaxCall, MinPut, Put, Resembles, StrikePayoff
from rmc_lib.simulator.problem import Problem
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.arrays import Array
from rmc_lib.support.records import once_each

_TRIAL_PRICES = 600


class _EarlierResembles(Protocol):
    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> object:
        """`resembles`, under its earlier name."""


def declared_twin(problem: Problem) -> StrikePayoff | None:
    """The built-in payoff that the problem's innermost one says it resembles."""
    core = problem.bound_payoff.core
    law = lognormal_law(problem)
    twin: object = None
    if payoff := offered(core, Resembles):
        twin = payoff.resembles()
    elif law and (earlier := offered(core, _EarlierResembles)):
        twin = earlier.view(law, fitted_lognormal(problem), not problem.has_memory)
    return twin if isinstance(twin, StrikePayoff) else None


def _line(level: Array, paid: Array) -> Array:
    """The positive part of the line through the positive payoffs."""
    basis = np.column_stack([np.ones(len(level)), level])
    return np.maximum(basis @ np.linalg.lstsq(basis[paid > 0], paid[paid > 0])[0], 0)


def probed_twin(problem: Problem, law: Lognormal) -> tuple[StrikePayoff | None, bool]:
    """A payoff on the same level of the prices as the problem's, and whether they match in shape.

    It only chooses features, so a likeness that fails off the probed states costs no bias.
    """
    if any(block.kind == "own" for block in problem.bound_payoff.blocks):
        return None, False
    core = BoundPayoff(problem.bound_payoff.core, problem.bound_payoff.context)
    dates = problem.dates[[0, problem.n_dates // 2, -1]]

    def pay(prices: Array) -> Array:
        return np.array([core.pay(prices, date, prices[:, :0]) for date in dates])

    rng = np.random.default_rng(0)
    apart = rng.normal(size=(_TRIAL_PRICES, problem.n_assets)) * rng.uniform(
        size=(_TRIAL_PRICES, 1)
    )
    together = rng.normal(size=(_TRIAL_PRICES, 1))
    width = 1.5 * np.maximum(law.vol * problem.maturity**0.5, 0.05)
    prices = core.context.spot * np.exp(width * (apart + together))
    paid = pay(prices)
    paying = paid[-1] > 0
    if paying.sum() < 10:
        return None, False
    for kind in (Put, Call, MaxCall, MinPut, GeometricPut):
        level = kind(1).level(prices)
        if kind.sign * np.cov(level, paid[-1])[0, 1] <= 0:
            continue
        if np.allclose(
            pay(np.tile(level[:, None], problem.n_assets)), paid, 1e-7, 1e-9 * paid.max()
        ):
            strike = kind.sign * (kind.sign * level[paying]).min()
            return kind(strike), all(np.allclose(row, _line(level, row)) for row in paid)
    return None, False


# Up to this many coordinates kriging needs no features, or one more for a single lognormal asset.
_FEW_COORDINATES = 2
_WHOLE_FOR_CONTROL = 6
# Up to this many like assets, their ordered prices are features enough.
FEW_ASSETS = 5


class Suggestion(NamedTuple):
    """`features` for the rules, `control_features` that are cheap on every step, and any built-in
    `twin` of the payoff on which they rest."""

    features: Features
    control_features: Features
    twin: StrikePayoff | None


def own_features(problem: Problem) -> Features | None:
    """The map that a user's payoff, or else model, offers as its `features`."""
    parts = problem.bound_payoff.core, problem.model
    offers = [offered(part, HasFeatures, inherited=True) for part in parts]
    return next((part.features for part in offers if part), None)


def whole_state(problem: Problem) -> Features:
    """Features that lose nothing. An unknown model's prices might not have logs."""
    return Logs() if declares(problem.model, "positive") or lognormal_law(problem) else State()


def _of_twin(
    problem: Problem, twin: StrikePayoff, law: Lognormal
) -> tuple[Features, Features | None]:
    """Features for the rules and, if some are known to suit it, for the control variate."""
    fitted = fitted_lognormal(problem)
    if twin.depends_on == "mean":
        return Basket(fitted), Basket(fitted) if law.full_rank else None
    if twin.depends_on == "geometric mean":
        return GeometricLevel(), GeometricLevel() if (law.loadings @ law.vol).any() else None
    lowest = twin.sign < 0
    many = problem.n_assets > FEW_ASSETS
    leaders = Ordered(3, lowest) if law.full_rank and (law.exchangeable or many) else None
    if law.exchangeable and problem.has_memory:
        return Ordered(4, lowest), leaders
    if law.exchangeable and not many:
        return Ordered(FEW_ASSETS, lowest), leaders
    return Joined([Ordered(2, lowest), Outlook(256, fitted, twin)]), leaders


def _of_memory(problem: Problem, block: MemoryBlock, of_prices: Features | None) -> list[Features]:
    """Features of one block of the memory, beside some `of_prices`."""
    first, stop = block.first, block.first + len(block.names)
    payoff = offered(problem.bound_payoff.core, HasFeatures, inherited=True)
    found: list[Features] = []
    if block.kind == "average" and len(block.names) == 1:
        found.append(Lead(first, stop))
    elif block.kind == "own" and payoff is not None:
        return []
    elif block.kind != "knock-out":
        found.append(Within(first, stop))
    for side in block.sides if problem.n_assets > 1 else ():
        if getattr(of_prices, "lowest", None) != (side < 0):
            found.append(Ordered(1, lowest=side < 0))
    return found


def _joined(maps: list[Features]) -> Features:
    return maps[0] if len(maps) == 1 else Joined(maps)


def _moves_simply(problem: Problem) -> bool:
    """Whether a few Hermite polynomials of the model's shocks can follow its steps."""
    source = shock_source(problem)
    return source.revealed or source.count <= problem.dynamics.dim


@once_each
def suggest(problem: Problem) -> Suggestion | None:
    """What the default solver and the control variate regress on; None if it must be learnt."""
    n, dim = problem.n_assets, problem.dynamics.dim
    law = lognormal_law(problem)
    blocks = problem.bound_payoff.blocks

    def up_to(stop: int, features: Features) -> Features:
        return features if stop == problem.dim else Within(0, stop, features)

    twin, same_shape = declared_twin(problem), True
    if twin is None:
        twin, same_shape = probed_twin(problem, law) if law else (None, False)
    # Income may depend on the prices in some other way, and so may a switching contract.
    twin = twin if law and n > 1 and problem.income is None and not problem.switching else None
    general = whole = up_to(dim, whole_state(problem))
    for_control: Features | None = None
    if own := own_features(problem):
        from_payoff = offered(problem.bound_payoff.core, HasFeatures, inherited=True)
        stop = dim + sum(len(b.names) for b in blocks if b.kind == "own" and from_payoff)
        parts = [up_to(stop, own)]
        # They need only carry the timing value, but the control variate tracks the whole value.
        general = Joined([Reward(), *parts])
    elif twin and law and not any(b.kind == "average" for b in blocks):
        features, for_control = _of_twin(problem, twin, law)
        parts = [features]
        if for_control is None and dim > _WHOLE_FOR_CONTROL:
            general = Joined([Reward(), features])
    elif problem.dim <= _FEW_COORDINATES + (law is not None and n == 1) and _moves_simply(problem):
        parts = [whole]
    else:
        return None
    signed = problem.bound_payoff.context.signed
    if not own and (not same_shape or signed or (n > 1 and (not twin or problem.has_memory))):
        parts.insert(0, Reward())
    extras = [found for block in blocks for found in _of_memory(problem, block, for_control)]
    control_features = _joined([for_control or general, *extras])
    return Suggestion(_joined(parts + extras), control_features, twin if for_control else None)


def suggest_features(problem: Problem) -> Features:
    """The few features that carry nearly all that matters for the timing value.

    Where none are known, it gives the payoff and the state, from which the default solver learns.

    Parameters
    ----------
    problem : Problem
        The problem to be solved.

    Returns
    -------
    callable
        From (problem, date, states) to an array of shape (n, k). Pass it as a method's `features`.
    """
    known = suggest(problem)
    return known.features if known else Joined([Reward(), whole_state(problem)])
