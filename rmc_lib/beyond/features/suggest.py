"""The features that suit a problem. The first row that fits the contract decides.

==================================  ===========================  ==================================
Contract                            Features of the rules        Why
==================================  ===========================  ==================================
Its payoff or model has `features`  Those                        Its author knows what matters.
On the mean of lognormal prices     The basket's mean and vol    A basket moves almost as one asset.
On their geometric mean             That mean                    It is itself lognormal.
On the extreme of a few like ones   The prices in order          Like assets can swap places.
On the extreme of any others        Two leaders, and `Outlook`   European values sum up the rest.
Two coordinates, or three with a    The whole state              Kriging needs no help there.
single lognormal asset
Any other                           None                         The default solver learns them.
==================================  ===========================  ==================================

The payoff is added unless it is a plain put or call, since its kinks matter. So is its memory.
proxy.py finds what a payoff depends on.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.features import maps
from rmc_lib.beyond.features.outlook import Outlook
from rmc_lib.beyond.features.proxy import proxy_of
from rmc_lib.beyond.models.laws import fitted_lognormal, lognormal_law
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.designs.rules import Features, HasFeatures
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.payoff_adapter import MemoryBlock
from rmc_lib.simulator.payoffs import StrikePayoff
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.schedule import DATE_TOLERANCE
from rmc_lib.support import once_each
from rmc_lib.support.abilities import declares, offered

# Up to this many coordinates kriging needs no features, or one more for a single lognormal asset.
_FEW_COORDINATES = 2
# Up to this many, the control variate can regress on the whole state.
_WHOLE_FOR_CONTROL = 6
# The features of unlike assets hold the two leading prices, and the one nearest a barrier.
_SEEN_PRICES = 3
# Up to this many like assets, their ordered prices are features enough.
FEW_ASSETS = 5


_Pair = tuple[Features, Features | None]
"""Features for the rules and, if some are known to suit it, for the control variate."""


class Suggestion(NamedTuple):
    """`features` for the rules, `control_features` that are cheap on every step, and any built-in
    `proxy` of the payoff on which they rest."""

    features: Features
    control_features: Features
    proxy: StrikePayoff | None
    log_price_first: bool
    """Whether the first of the `control_features` is the log of a price."""


class _Case(NamedTuple):
    """A `Suggestion` for the model's coordinates, before the memory's features are added."""

    for_rules: list[Features]
    for_control: Features
    proxy: StrikePayoff | None = None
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
    if _has_logs(problem):
        return maps.Logs()
    return maps.State()


def _of_memory(problem: Problem, block: MemoryBlock, of_prices: Features) -> Iterator[Features]:
    """Features of one block of the memory, beside some `of_prices`."""
    first = block.first
    stop = block.first + len(block.names)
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
    if len(parts) == 1:
        return parts[0]
    return maps.Joined(parts)


def _without_memory(problem: Problem, features: Features, n_kept: int = 0) -> Features:
    """A map that sees only the model's coordinates, and the first `n_kept` of the memory."""
    stop = problem.dynamics.dim + n_kept
    if stop == problem.dim:
        return features
    return maps.Within(0, stop, features)


def _leader_first(problem: Problem, lowest: bool = False) -> Features:
    """The highest or lowest of several prices, and then the model's whole state.

    That price is the unit of a value that grows, and it has the kinks where the lead changes hands.
    """
    return maps.Joined([maps.Ordered(1, lowest), _without_memory(problem, whole_state(problem))])


def _case_own_features(problem: Problem) -> _Case | None:
    """The payoff or the model says what matters. A payoff's map also covers its own memory."""
    own = own_features(problem)
    if own is None:
        return None
    n_own = sum(len(block.names) for block in problem.bound_payoff.blocks if block.kind == "own")
    features = _without_memory(problem, own, n_own if _payoff_has_features(problem) else 0)
    # They need only carry the timing value, but the control variate tracks the whole value.
    return _Case([features], maps.Joined([maps.Reward(), features]))


def _on_mean(problem: Problem, proxy: StrikePayoff, law: Lognormal) -> _Pair:
    # The basket keeps this law, or a shifted vol would take it out of the range that was fitted.
    basket = maps.Basket(law)
    if not law.full_rank:
        return basket, None
    return basket, maps.Basket(law)


def _on_geometric_mean(problem: Problem, proxy: StrikePayoff, law: Lognormal) -> _Pair:
    mean = maps.GeometricLevel()
    if not (law.loadings @ law.vol).any():  # The assets' moves cancel, so there is none to hedge.
        return mean, None
    return mean, mean


def _on_extreme(problem: Problem, proxy: StrikePayoff, law: Lognormal) -> _Pair:
    lowest = proxy.sign < 0
    many = problem.n_assets > FEW_ASSETS

    european_values = Outlook(256, fitted_lognormal(problem), proxy)
    for_rules: Features = maps.Joined([maps.Ordered(2, lowest), european_values])
    if law.exchangeable and problem.has_memory:  # One price makes room for the memory.
        for_rules = maps.Ordered(FEW_ASSETS - 1, lowest)
    elif law.exchangeable and not many:
        for_rules = maps.Ordered(FEW_ASSETS, lowest)

    leaders = maps.Ordered(_SEEN_PRICES, lowest)
    if law.full_rank and law.exchangeable:
        return for_rules, leaders
    if law.full_rank and many:  # A hedge must then know which of the unlike assets lead.
        return for_rules, maps.Joined([leaders, maps.LeadingVols(law.vol, lowest)])
    return for_rules, None


_BY_UNDERLYING = {"mean": _on_mean, "geometric mean": _on_geometric_mean, "extreme": _on_extreme}


def _case_many_assets(problem: Problem) -> _Case | None:
    """Several lognormal assets, and a payoff on their mean, their geometric mean or an extreme."""
    law = lognormal_law(problem)
    found = proxy_of(problem)
    if not law or not found or problem.n_assets == 1:
        return None
    proxy = found.payoff
    # An average, a varying income or a move may depend on the prices in some other way.
    averaged = any(block.kind == "average" for block in problem.bound_payoff.blocks)
    if averaged or callable(problem.income) or problem.switching:
        return None
    # The leading prices do not say which of many unlike assets is near a barrier.
    hidden = problem.has_memory and not law.exchangeable and problem.n_assets > _SEEN_PRICES
    if hidden and proxy.depends_on == "extreme":
        return None

    features, for_control = _BY_UNDERLYING[proxy.depends_on](problem, proxy, law)
    for_rules = [features]
    if not found.same_shape or problem.bound_payoff.context.signed or problem.has_memory:
        for_rules.insert(0, maps.Reward())
    if for_control:
        return _Case(for_rules, for_control, proxy, log_price_first=True)
    if problem.dynamics.dim > _WHOLE_FOR_CONTROL:
        return _Case(for_rules, maps.Joined([maps.Reward(), features]))
    return _Case(for_rules, _leader_first(problem, lowest=proxy.sign < 0), log_price_first=True)


def _is_plain_put_or_call(problem: Problem) -> bool:
    if problem.n_assets > 1 or problem.bound_payoff.context.signed:
        return False
    found = proxy_of(problem)
    return found is not None and found.same_shape


def _case_few_coordinates(problem: Problem) -> _Case | None:
    """A small state, whose steps a few Hermite polynomials of the shocks can follow."""
    one_lognormal_asset = problem.n_assets == 1 and lognormal_law(problem) is not None
    if problem.dim > _FEW_COORDINATES + one_lognormal_asset:
        return None
    source = shock_source(problem)
    if not source.revealed and source.count > problem.dynamics.dim:
        return None

    whole = _without_memory(problem, whole_state(problem))
    one_price = problem.n_assets == 1 and _has_logs(problem)
    if one_price and problem.dynamics.dim == 1:
        # A payoff on an average has its kink there, so that takes the place of the price.
        for block in problem.bound_payoff.blocks:
            if block.kind == "average" and len(block.names) == 1:
                whole = maps.Within(block.first, block.first + 1, maps.Logs())

    for_rules = [whole]
    if not _is_plain_put_or_call(problem):
        for_rules.insert(0, maps.Reward())
    if problem.n_assets > 1 and _has_logs(problem):
        return _Case(for_rules, _leader_first(problem), log_price_first=True)
    return _Case(for_rules, whole, log_price_first=one_price)


@once_each
def suggest(problem: Problem) -> Suggestion | None:
    """What the default solver and the control variate regress on; None if it must be learnt."""
    case = (
        _case_own_features(problem) or _case_many_assets(problem) or _case_few_coordinates(problem)
    )
    if case is None:
        return None

    memory: list[Features] = []
    for block in problem.bound_payoff.blocks:
        memory += _of_memory(problem, block, case.for_control)
    for_rules = [*case.for_rules, *memory]
    # `american` puts a date just before each fixing, where the value jumps at the barrier.
    dates_on_eves = np.diff(problem.schedule.times).min(initial=1) < DATE_TOLERANCE
    if dates_on_eves and problem.bound_payoff.can_end:
        for_rules.append(maps.AboutToEnd())
    for_control = _joined(case.for_control, *memory)
    return Suggestion(_joined(*for_rules), for_control, case.proxy, case.log_price_first)


def suggest_features(problem: Problem) -> Features:
    """Suggest a few functions of the state that nearly determine the timing value.

    If no such features are known for the problem, this returns the payoff and the state, from which
    the default solver learns its own.

    Parameters
    ----------
    problem : Problem
        The problem to be solved.

    Returns
    -------
    callable
        A function from (problem, date, states) to an array of shape (n, k). Pass it as a method's
        `features`.
    """
    known = suggest(problem)
    if known:
        return known.features
    return maps.Joined([maps.Reward(), whole_state(problem)])
