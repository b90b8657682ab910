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
_GROWTH = (1.5, 100)
# A goal that needs this many times what is left is given up at once. The margin is wide, since a
# short run's time is mostly overhead.
_HOPELESS = 300
_MOST_INNER = 32_000

RunGap = Callable[[int, int], Gap]
"""From the numbers of outer and inner paths to a duality gap."""


@dataclass
class Budget:
    """The `steps` or the `seconds` that runs may take in all, and the share that is `left`.

    A pricing path counts as `path_steps`.
    """

    steps: float = math.inf
    seconds: float = math.inf
    path_steps: float = 1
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


def _trial(n: int) -> int:
    """A tenth of the paths, but enough to show their spread."""
    return max(n // 10, min(n, 50))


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


class _GrowingGap(_Growing):
    """A duality gap from `n` outer paths, whose inner paths can grow too."""

    def __init__(self, gap: RunGap, n: int, n_inner: int, budget: Budget) -> None:
        self.n_inner = n_inner
        super().__init__(lambda n: gap(n, self.n_inner), n, budget)

    def grow_inner(self, needed: float, share: float) -> bool:
        """Run on four times the inner paths, and on fewer outer ones if need be."""
        factor = min(self.affordable(share), 4)
        if factor < _GROWTH[0] or self.n_inner >= _MOST_INNER:
            return False
        self.n_inner *= 4
        self.again(max(int(self.n * factor / 4), 2))
        return True


Wish = tuple[str, float, float]
"""The name of a size, the factor by which it should grow, and its share of the budget."""


def _wishes(bound: UpperBound, aim: float, costs: dict[str, float]) -> list[Wish]:
    """The sizes that leave the bound too wide, with those that narrow it most cheaply first."""
    # No paths narrow the policy's part. The other three share what it leaves, or else match it.
    parts = bound.parts
    policy = parts.pop("effort")
    room = max(aim - policy if policy < 0.8 * aim else policy, 1e-300)
    # What the k smallest do not need of their shares goes to the others.
    goal = max((room - sum(sorted(parts.values())[:k])) / (3 - k) for k in range(3))
    wide = [name for name in costs if parts[name] > goal and np.ptp(bound.interval()) > aim]
    wide.sort(key=lambda name: costs[name] / parts[name])

    # Each part falls as the root of its cost, so these shares are the best.
    claims = {name: np.cbrt(parts[name] ** 2 * costs[name]) for name in wide}
    return [(k, _needed(parts[k], goal), claims[k] / sum(claims.values())) for k in wide]


def bound_within(
    price: Callable[[int], Estimate],
    gap: RunGap,
    sizes: tuple[int, int, int],
    width: float | None,
    budget: Budget,
    fixed_price: bool,
) -> UpperBound:
    """Bounds from `sizes` of pricing, outer and inner paths, which grow towards that `width`.

    Without one the aim is a share of the price. The runs then start as small trials, and come to at
    least those sizes if the budget allows. A `fixed_price` is run once, at its size.
    """
    n_paths, n_outer, n_inner = sizes
    first_paths, first_outer = (n if width else _trial(n) for n in (n_paths, n_outer))
    lower = _Growing(price, n_paths if fixed_price else first_paths, budget)
    above = _GrowingGap(gap, first_outer, n_inner, budget)
    aim = width or BUDGETS.width * abs(lower.estimate.value)
    grow = {"n_inner": above.grow_inner, "n_outer": above.grow, "n_paths": lower.grow}

    while True:
        bound = UpperBound.of(lower.estimate, cast(Gap, above.estimate))
        costs = {"n_inner": above.cost, "n_outer": above.cost}
        # A gap on few paths misleads, so it first gets a small share towards its usual size.
        wishes = [("n_outer", n_outer / above.n, 0.1)]
        wishes += _wishes(bound, aim, costs if fixed_price else costs | {"n_paths": lower.cost})
        wishes += [("n_outer", n_outer / above.n, 0.5), ("n_paths", n_paths / lower.n, 1.0)]
        if not any(grow[name](needed, share) for name, needed, share in wishes if needed > 1):
            return bound
