"""The features that suit a problem."""

from rmc_lib.features.maps import (
    Basket,
    Features,
    GeometricLevel,
    Joined,
    Logs,
    Ordered,
    Reward,
    State,
)
from rmc_lib.features.outlook import Outlook
from rmc_lib.problem.models import GBM
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put, is_built_in
from rmc_lib.problem.problem import BUILT_IN_MODELS, Problem


def own_features(problem: Problem) -> Features | None:
    """The map that a user's payoff, or else model, offers as its `features`."""
    return getattr(problem.payoff, "features", None) or getattr(problem.model, "features", None)


def whole_state(problem: Problem) -> Features:
    """Features that lose nothing. An unknown model's prices might not have logs."""
    return Logs() if isinstance(problem.model, BUILT_IN_MODELS) else State()


def suggest_features(problem: Problem) -> Features:
    """A few features that carry nearly all that matters for the timing value."""
    model, kind = problem.model, type(problem.payoff)
    if own := own_features(problem):
        return own
    if model.n_assets == 1 and is_built_in(problem.payoff):
        return whole_state(problem)
    if not isinstance(model, GBM):
        if problem.dim <= 8:
            return Joined([Reward(), whole_state(problem)])
        return Joined([Reward(), Basket(), Ordered(3), Ordered(3, lowest=True)])
    if kind is GeometricPut:
        return GeometricLevel()
    if kind in (Put, Call):
        return Basket()
    if kind in (MaxCall, MinPut):
        if model.exchangeable and problem.dim <= 5:
            return Ordered(5, lowest=kind is MinPut)
        return Joined([Ordered(2, lowest=kind is MinPut), Outlook(256)])
    if problem.dim <= 2:
        return Joined([Reward(), Logs()])
    return Joined([Reward(), Outlook(), *([Logs()] if problem.dim <= 5 else [])])
