"""Runs that grow until a price or an interval is fine enough, or until their budget ends."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from rmc_lib.beyond.budgets import BUDGETS
from rmc_lib.beyond.risk.intervals import Gap, UpperBound
from rmc_lib.support import Estimate, checks

# The factors by which a run may grow at a time.
_GROWTH = (1.5, 30)
# A trial has one in this many of a run's paths, but no fewer than these.
_TRIAL = 10
_FEWEST = 50
# A goal that needs this many times what is left is given up at once. The margin is wide, since a
# short run's time is mostly overhead.
_HOPELESS = 300
_MOST_INNER = 32_000


@dataclass
class Budget:
    """The `steps` or the `seconds` that runs may take in all, and the share that is `left`.

    A pricing path counts as `path_steps`. Without those, a price's paths are not to grow.
    """

    steps: float = math.inf
    seconds: float = math.inf
    path_steps: int = 1
    left: float = 1.0


class _Growing:
    """An estimate from `n` paths, which can be run again on more."""

    def __init__(self, run: Callable[[int], Estimate], n: int, budget: Budget) -> None:
        self.run, self.budget = run, budget
        self.again(n)

    def again(self, n: int) -> None:
        began, budget = time.perf_counter(), self.budget
        self.n, self.estimate = n, self.run(n)
        steps = self.estimate.steps if isinstance(self.estimate, Gap) else n * budget.path_steps
        self.cost = max(steps / budget.steps, (time.perf_counter() - began) / budget.seconds, 1e-9)
        budget.left -= self.cost

    def affordable(self, share: float) -> float:
        """The factor on the cost of another run that takes this `share` of what is left."""
        return share * self.budget.left / self.cost

    def grow(self, needed: float, share: float = 1.0) -> bool:
        """Run on up to `needed` times the paths, unless that is out of reach."""
        factor = min(np.clip(needed, *_GROWTH), self.affordable(share))
        hopeless = needed > min(_HOPELESS * self.affordable(1), checks.MAX_PRICING_PATHS / self.n)
        if hopeless or factor < _GROWTH[0]:
            return False
        self.again(round(self.n * factor))
        return True


def _needed(error: float, goal: float) -> float:
    """The factor on the paths that brings an error a little below the goal."""
    return 1.1 * min(error / goal, 1e100) ** 2


def price_within(run: Callable[[int], Estimate], n: int, stderr: float, budget: Budget) -> Estimate:
    """`run` on `n` paths or more, with at most that standard error."""
    price = _Growing(run, n, budget)
    while (error := price.estimate.stderr) > stderr:
        if not price.grow(_needed(error, stderr)):
            n = price.n * round(_needed(error, stderr))
            limit = f"above the limit of {checks.MAX_PRICING_PATHS:,}"
            checks.warn(
                f"the standard error is {error:.2g}, not {stderr:g}: it would take about {n:.1e} "
                f"paths, {limit if n > checks.MAX_PRICING_PATHS else 'so raise max_seconds'}"
            )
            break
    return price.estimate


def bound_within(
    price: Callable[[int], Estimate],
    gap: Callable[[int, int], Gap],
    sizes: tuple[int, int, int],
    width: float | None,
    budget: Budget,
) -> UpperBound:
    """Bounds from `sizes` of pricing, outer and inner paths, which grow towards that `width`.

    Without one the aim is a share of the price. The runs then start as small trials, and come to at
    least those sizes if the budget allows.
    """
    n_paths, n_outer, n_inner = sizes
    first_paths, first_outer = (
        n if width else max(n // _TRIAL, min(n, _FEWEST)) for n in sizes[:2]
    )
    lower = _Growing(price, first_paths if budget.path_steps else n_paths, budget)
    above = _Growing(lambda n: gap(n, n_inner), first_outer, budget)
    aim = width or BUDGETS.width * abs(lower.estimate.value)
    runs = {"n_inner": above, "n_outer": above} | ({"n_paths": lower} if budget.path_steps else {})

    def grow(name: str, needed: float, share: float) -> bool:
        nonlocal n_inner
        if name != "n_inner":
            return runs[name].grow(needed, share)
        # Four times the inner paths, on fewer outer ones if need be.
        factor = min(above.affordable(share), 4)
        if factor < _GROWTH[0] or n_inner >= _MOST_INNER:
            return False
        n_inner *= 4
        above.again(max(int(above.n * factor / 4), 2))
        return True

    while True:
        bound = UpperBound.of(lower.estimate, cast(Gap, above.estimate))
        parts, too_wide = bound.parts, np.ptp(bound.interval()) > aim
        # No paths narrow the policy's part. The other three share what it leaves, or else match it.
        policy = parts["effort"]
        goal = max(aim - policy if policy < 0.8 * aim else policy, 1e-300) / 3
        wide = [name for name in runs if too_wide and parts[name] > goal]
        # Each part falls as the root of its cost, so these shares of the budget are the best.
        claims = {name: np.cbrt(parts[name] ** 2 * runs[name].cost) for name in wide}
        wide.sort(key=lambda name: runs[name].cost / parts[name])
        asked = [(k, _needed(parts[k], goal), claims[k] / sum(claims.values())) for k in wide]
        asked += [("n_outer", n_outer / above.n, 0.5), ("n_paths", n_paths / lower.n, 1.0)]
        if not any(grow(*growth) for growth in asked if growth[1] > 1):
            return bound
