"""The features that suit a problem, from what its parts offer or turn out to do."""

from typing import NamedTuple

from rmc_lib.features.maps import (
    Basket,
    Carry,
    GeometricLevel,
    Joined,
    Lead,
    Logs,
    Ordered,
    Reward,
    State,
    Within,
)
from rmc_lib.features.outlook import Outlook
from rmc_lib.features.resemblance import declared_twin, probed_twin
from rmc_lib.models.lognormal import Lognormal
from rmc_lib.payoffs.bound import MemoryBlock
from rmc_lib.payoffs.strike import StrikePayoff
from rmc_lib.probing.laws import fitted_lognormal, lognormal_law
from rmc_lib.problem.feature_map import Features, HasFeatures
from rmc_lib.problem.problem import Problem
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.frozen import once_each

# Up to this many coordinates, a rule sees the whole state, and so does the control variate.
_WHOLE_FOR_RULES = 8
_WHOLE_FOR_CONTROL = 6
# Up to this many like assets, their ordered prices are features enough.
FEW_ASSETS = 5
_MOST_MEMORY = 6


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


def _of_memory(problem: Problem, block: MemoryBlock, of_prices: Features) -> list[Features]:
    """Features of one block of the memory, given some `of_prices`."""
    n = problem.n_assets
    first, width = block.first, len(block.names)
    found: list[Features] = []
    if block.kind == "own" and not offered(problem.bound_payoff.core, HasFeatures, True):
        found.append(Within(first, first + min(width, _MOST_MEMORY)))
        found += [Carry()] if width > 1 else []
    if block.kind == "average":
        window = width // n - 1
        averages = Within(first, first + n, of_prices if n > 2 else State())
        found.append(Lead(first, first + n) if n == 1 else averages)
        found += [Carry()] if n > 2 else []
        if window > 2:  # The older half is what the coming fixings will replace.
            found.append(Lead(first + n * (1 + window // 2), first + width))
            found += [Carry()] if n <= 2 else []
    if block.kind == "knock-in":
        found.append(Within(first, first + 1))
    for side in block.sides if n > 1 else ():
        if getattr(of_prices, "lowest", None) != (side < 0):
            found.append(Ordered(1, lowest=side < 0))
    return found


def _joined(maps: list[Features]) -> Features:
    return maps[0] if len(maps) == 1 else Joined(maps)


@once_each
def suggest(problem: Problem) -> Suggestion:
    """What the default solver and the control variate regress on."""
    n, dim = problem.n_assets, problem.dynamics.dim
    law, fitted = lognormal_law(problem), fitted_lognormal(problem)
    has_logs = law is not None or problem.dynamics.positive_paths

    def up_to(stop: int, features: Features) -> Features:
        return features if stop == problem.dim else Within(0, stop, features)

    twin, same_shape = declared_twin(problem), True
    if twin is None:
        twin, same_shape = probed_twin(problem, law) if law else (None, False)
    twin = twin if law and n > 1 else None
    whole = up_to(dim, whole_state(problem))
    summary = Joined([Basket(fitted), Ordered(1), Ordered(1, lowest=True)])

    for_control: Features | None = None
    if twin and law:
        features, for_control = _of_twin(problem, twin, law)
        parts = [features]
    elif law and n > 2 and not problem.has_memory:
        parts = [Outlook(law=fitted), *([whole] if n <= FEW_ASSETS else [])]
    elif dim <= _WHOLE_FOR_RULES or not has_logs:
        parts = [whole]
    else:
        parts = [Basket(fitted), Ordered(3), Ordered(3, lowest=True)]
    if not same_shape or problem.must_stop or (n > 1 and (not twin or problem.has_memory)):
        parts.insert(0, Reward())

    general = whole
    if dim > _WHOLE_FOR_CONTROL and has_logs:
        general = summary if problem.has_memory else Joined([Reward(), summary])
    blocks = problem.bound_payoff.blocks
    if own := own_features(problem):
        from_payoff = offered(problem.bound_payoff.core, HasFeatures, inherited=True)
        stop = dim + sum(len(b.names) for b in blocks if b.kind == "own" and from_payoff)
        parts = [up_to(stop, own)]
        # They need only carry the timing value, but the control variate tracks the whole value.
        general = Joined([Reward(), *parts])

    of_prices = for_control or (summary if n > 2 and law else State())
    extras = [found for block in blocks for found in _of_memory(problem, block, of_prices)]
    control_features = _joined([for_control or general, *extras])
    return Suggestion(_joined(parts + extras), control_features, twin if for_control else None)


def suggest_features(problem: Problem) -> Features:
    """The few features that carry nearly all that matters for the timing value.

    Parameters
    ----------
    problem : Problem
        The problem to be solved.

    Returns
    -------
    callable
        From (problem, date, states) to an array of shape (n, k). Pass it as a method's `features`.
    """
    return suggest(problem).features
