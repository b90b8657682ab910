"""The features that suit a problem, from what its parts offer or turn out to do."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from rmc_lib.beyond.features import maps
from rmc_lib.beyond.features.outlook import Outlook
from rmc_lib.beyond.models.laws import fitted_lognormal, lognormal_law
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.payoffs.geometric import GeometricPut
from rmc_lib.designs.rules import Features, HasFeatures
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.payoff_adapter import BoundPayoff, MemoryBlock
from rmc_lib.simulator.payoffs import Call, MaxCall, MinPut, Put, Resembles, StrikePayoff
from rmc_lib.simulator.problem import DATE_TOLERANCE, Problem
from rmc_lib.support import Array, once_each
from rmc_lib.support.abilities import declares, offered

_TRIAL_PRICES = 600


class _EarlierResembles(Protocol):
    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> object:
        """`resembles`, under its earlier name: see legacy.py."""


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
    apart = rng.normal(size=(_TRIAL_PRICES, problem.n_assets))
    apart *= rng.uniform(size=(_TRIAL_PRICES, 1))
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
# The features of unlike assets hold the two leading prices, and the one nearest a barrier.
_SEEN_PRICES = 3
# Up to this many like assets, their ordered prices are features enough.
FEW_ASSETS = 5


class Suggestion(NamedTuple):
    """`features` for the rules, `control_features` that are cheap on every step, and any built-in
    `twin` of the payoff on which they rest."""

    features: Features
    control_features: Features
    twin: StrikePayoff | None
    log_price_first: bool
    """Whether the first of the `control_features` is the log of a price."""


class _Case(NamedTuple):
    """A `Suggestion` for the model's coordinates, before the memory's features are added."""

    for_rules: list[Features]
    for_control: Features
    twin: StrikePayoff | None = None
    log_price_first: bool = False


def own_features(problem: Problem) -> Features | None:
    """The map that a user's payoff, or else model, offers as its `features`."""
    parts = problem.bound_payoff.core, problem.model
    offers = [offered(part, HasFeatures, inherited=True) for part in parts]
    return next((part.features for part in offers if part), None)


def _has_logs(problem: Problem) -> bool:
    """An unknown model's prices might not have any."""
    return declares(problem.model, "positive") or lognormal_law(problem) is not None


def whole_state(problem: Problem) -> Features:
    """Features that lose nothing."""
    return maps.Logs() if _has_logs(problem) else maps.State()


def _of_twin(
    problem: Problem, twin: StrikePayoff, law: Lognormal
) -> tuple[Features, Features | None]:
    """Features for the rules and, if some are known to suit it, for the control variate."""
    fitted = fitted_lognormal(problem)
    if twin.depends_on == "mean":
        # It keeps this law, or a shifted vol would take it out of the range that was fitted.
        return maps.Basket(law), maps.Basket(law) if law.full_rank else None
    if twin.depends_on == "geometric mean":
        level = maps.GeometricLevel()
        return level, level if (law.loadings @ law.vol).any() else None
    lowest = twin.sign < 0
    many = problem.n_assets > FEW_ASSETS
    outlook = maps.Joined([maps.Ordered(2, lowest), Outlook(256, fitted, twin)])
    leaders = maps.Ordered(3, lowest)
    if not law.exchangeable:  # A hedge must then know which assets lead.
        with_vols = maps.Joined([leaders, maps.LeadingVols(law.vol, lowest)])
        return outlook, with_vols if law.full_rank and many else None
    ordered = maps.Ordered(4 if problem.has_memory else FEW_ASSETS, lowest)
    for_rules = outlook if many and not problem.has_memory else ordered
    return for_rules, leaders if law.full_rank else None


def _of_memory(problem: Problem, block: MemoryBlock, of_prices: Features) -> Iterator[Features]:
    """Features of one block of the memory, beside some `of_prices`."""
    first, stop = block.first, block.first + len(block.names)
    if block.kind == "average" and len(block.names) == 1:
        yield maps.Lead(first, stop, in_logs=_has_logs(problem))
    elif block.kind == "own" and _payoff_has_features(problem):
        return
    elif block.kind != "knock-out":
        yield maps.Within(first, stop)
    # A barrier on several assets watches the highest or the lowest, unless that is a feature.
    for side in block.sides if problem.n_assets > 1 else ():
        if getattr(of_prices, "lowest", None) != (side < 0):
            yield maps.Ordered(1, lowest=side < 0)


def _payoff_has_features(problem: Problem) -> bool:
    return offered(problem.bound_payoff.core, HasFeatures, inherited=True) is not None


def _joined(*parts: Features) -> Features:
    """The maps side by side. A single one stands as it is."""
    return parts[0] if len(parts) == 1 else maps.Joined(parts)


def _without_memory(problem: Problem, features: Features, n_kept: int = 0) -> Features:
    """A map that sees only the model's coordinates, and the first `n_kept` of the memory."""
    stop = problem.dynamics.dim + n_kept
    return features if stop == problem.dim else maps.Within(0, stop, features)


def _leader_first(problem: Problem, lowest: bool = False) -> Features:
    """The highest or lowest of several prices, and then the model's whole state.

    That price is the unit of a value that grows, and it has the kinks where the lead changes hands.
    """
    return maps.Joined([maps.Ordered(1, lowest), _without_memory(problem, whole_state(problem))])


@once_each
def _twin(problem: Problem) -> tuple[StrikePayoff | None, bool]:
    """The built-in payoff that the problem's resembles, and whether they match in shape."""
    if declared := declared_twin(problem):
        return declared, True
    law = lognormal_law(problem)
    return probed_twin(problem, law) if law else (None, False)


def _case_own_features(problem: Problem) -> _Case | None:
    """The payoff or the model says what matters. A payoff's map also covers its own memory."""
    own = own_features(problem)
    if own is None:
        return None
    n_own = sum(len(block.names) for block in problem.bound_payoff.blocks if block.kind == "own")
    features = _without_memory(problem, own, n_own if _payoff_has_features(problem) else 0)
    # They need only carry the timing value, but the control variate tracks the whole value.
    return _Case([features], maps.Joined([maps.Reward(), features]))


def _case_many_assets(problem: Problem) -> _Case | None:
    """Several lognormal assets, and a payoff on their mean, their geometric mean or an extreme."""
    law, (twin, same_shape) = lognormal_law(problem), _twin(problem)
    averaged = any(block.kind == "average" for block in problem.bound_payoff.blocks)
    # An income that is no fixed amount may depend on the prices in some other way, as moves may.
    other_terms = averaged or callable(problem.income) or problem.switching
    if not law or not twin or problem.n_assets == 1 or other_terms:
        return None
    # The leading prices do not say which of many unlike assets is near a barrier.
    hidden = problem.has_memory and not law.exchangeable and problem.n_assets > _SEEN_PRICES
    if hidden and twin.depends_on == "extreme":
        return None
    features, for_control = _of_twin(problem, twin, law)
    just_like_twin = same_shape and not (problem.bound_payoff.context.signed or problem.has_memory)
    for_rules: list[Features] = [features] if just_like_twin else [maps.Reward(), features]
    if for_control:
        return _Case(for_rules, for_control, twin, log_price_first=True)
    if problem.dynamics.dim > _WHOLE_FOR_CONTROL:
        return _Case(for_rules, maps.Joined([maps.Reward(), features]))
    return _Case(for_rules, _leader_first(problem, lowest=twin.sign < 0), log_price_first=True)


def _case_few_coordinates(problem: Problem) -> _Case | None:
    """A small state, whose steps a few Hermite polynomials of the shocks can follow."""
    one_lognormal_asset = problem.n_assets == 1 and lognormal_law(problem) is not None
    if problem.dim > _FEW_COORDINATES + one_lognormal_asset:
        return None
    source = shock_source(problem)
    if not source.revealed and source.count > problem.dynamics.dim:
        return None
    whole = _without_memory(problem, whole_state(problem))
    put_or_call = problem.n_assets == 1 and _twin(problem)[1]
    plain = put_or_call and not problem.bound_payoff.context.signed
    one_price = problem.n_assets == 1 and _has_logs(problem)
    # A payoff on an average has its kink there, so that takes the place of the price.
    for block in problem.bound_payoff.blocks if one_price and problem.dynamics.dim == 1 else ():
        if block.kind == "average" and len(block.names) == 1:
            whole = maps.Within(block.first, block.first + 1, maps.Logs())
    # Any other payoff has kinks or slopes of its own, which it shows as a feature.
    for_rules: list[Features] = [whole] if plain else [maps.Reward(), whole]
    if problem.n_assets > 1 and _has_logs(problem):
        return _Case(for_rules, _leader_first(problem), log_price_first=True)
    return _Case(for_rules, whole, log_price_first=one_price)


@once_each
def suggest(problem: Problem) -> Suggestion | None:
    """What the default solver and the control variate regress on; None if it must be learnt."""
    for applies in (_case_own_features, _case_many_assets, _case_few_coordinates):
        if case := applies(problem):
            blocks = problem.bound_payoff.blocks
            memory = [f for block in blocks for f in _of_memory(problem, block, case.for_control)]
            eves = np.diff(problem.times).min(initial=1) < DATE_TOLERANCE
            ending = [maps.Doomed()] if eves and problem.bound_payoff.can_end else []
            for_rules = _joined(*case.for_rules, *memory, *ending)
            for_control = _joined(case.for_control, *memory)
            return Suggestion(for_rules, for_control, case.twin, case.log_price_first)
    return None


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
    return known.features if known else maps.Joined([maps.Reward(), whole_state(problem)])
