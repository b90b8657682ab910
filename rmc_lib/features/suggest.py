"""The features that suit a problem, from what its parts offer or turn out to do."""

from typing import NamedTuple

from rmc_lib.features.maps import (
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
from rmc_lib.features.outlook import Outlook
from rmc_lib.features.resemblance import declared_twin, probed_twin
from rmc_lib.models.lognormal import Lognormal
from rmc_lib.payoffs.bound import MemoryBlock
from rmc_lib.payoffs.strike import StrikePayoff
from rmc_lib.probing.laws import fitted_lognormal, lognormal_law
from rmc_lib.probing.shocks import shock_source
from rmc_lib.problem.feature_map import Features, HasFeatures
from rmc_lib.problem.problem import Problem
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.frozen import once_each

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
