"""Runs that grow until a price or an interval is fine enough, or until their budget ends."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from rmc_lib.beyond.models.trials import trial_steps
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.risk.intervals import Gap, UpperBound
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import SubSteps
from rmc_lib.support import Estimate, checks, offered

# The factor by which a bound's paths grow at a time, and the least that is worth another run.
_EXTENSION = 1.5
_LEAST_EXTENSION = 1.05
# A goal that needs this many times what is left is given up at once. The margin is wide, since a
# short run's time is mostly overhead.
_HOPELESS = 300
_MOST_INNER = 32_000
# No paths narrow what the policy loses, so an interval need only come within this many times that.
_BESIDE_POLICY = 1.25
# A part that is less than this share of an interval gets no more paths.
_NEGLIGIBLE = 0.05
# Each further run adds this to the seed, which is more than users' seeds differ by.
_NEXT_SEED = 2**64

RunPrice = Callable[[int, int], Estimate]
"""From a number of paths and a seed to a price."""
RunGap = Callable[[int, int, int], Gap]
"""From the numbers of outer and inner paths, and a seed, to a duality gap."""


@dataclass
class Budget:
    """The `steps` or the `seconds` that runs may take in all, and the share that is `left`.

    A pricing path counts as `path_steps`.
    """

    steps: float = math.inf
    seconds: float = math.inf
    path_steps: float = 1
    left: float = 1.0


def _pooled(old: Estimate, new: Estimate, share: float) -> Estimate:
    """Two independent runs as one. The `new` run had this `share` of their paths."""
    rest = 1 - share
    value = rest * old.value + share * new.value
    stderr = math.hypot(rest * old.stderr, share * new.stderr)
    if not (isinstance(old, Gap) and isinstance(new, Gap)):
        return Estimate(value, stderr)
    noise = rest * old.noise + share * new.noise
    largest = max(rest * old.largest, share * new.largest)
    typical = max(rest * old.typical, share * new.typical)
    return Gap(value, stderr, noise, largest, typical, old.steps + new.steps)


class PooledRuns:
    """The `estimate` from independent runs of `n` paths in all, and their `cost` in the budget."""

    def __init__(self, run: RunPrice, n: int, seed: int, budget: Budget) -> None:
        self.run = run
        self.seed = seed
        self.budget = budget
        self.n = n
        self.estimate, self.cost = self._next_run(n)

    def _next_run(self, n: int) -> tuple[Estimate, float]:
        began = time.perf_counter()
        budget = self.budget
        found = self.run(n, self.seed)
        steps = found.steps if isinstance(found, Gap) else n * budget.path_steps
        cost = max(steps / budget.steps, (time.perf_counter() - began) / budget.seconds, 1e-9)
        self.seed += _NEXT_SEED
        budget.left -= cost
        return found, cost

    def extend(self, factor: float = _EXTENSION, share: float = 1.0) -> bool:
        """Come to `factor` times the paths, or as near as this `share` of what is left allows."""
        factor = min(factor, 1 + share * self.budget.left / self.cost)
        if factor < _LEAST_EXTENSION:
            return False
        added = max(round(self.n * (factor - 1)), 2)
        found, cost = self._next_run(added)
        self.n += added
        self.cost += cost
        self.estimate = _pooled(self.estimate, found, added / self.n)
        return True

    def can_reach(self, error: float, goal: float) -> bool:
        """Whether there is hope of bringing down an error that falls as the root of the paths."""
        most = min(_HOPELESS * self.budget.left / self.cost, checks.MAX_PRICING_PATHS / self.n)
        return error <= goal * math.sqrt(1 + max(most, 0))


def price_within(price: PooledRuns, stderr: float) -> Estimate:
    """Add paths until the standard error is that low, or warn."""
    while (error := price.estimate.stderr) > stderr:
        needed = 1.1 * min(error / stderr, 1e100) ** 2
        if not (price.can_reach(error, stderr) and price.extend(min(needed, 100))):
            n = price.n * round(needed)
            limit = f"above the limit of {checks.MAX_PRICING_PATHS:,}"
            checks.warn(
                f"the standard error is {error:.2g}, not {stderr:g}: it would take about {n:.1e} "
                f"paths, {limit if n > checks.MAX_PRICING_PATHS else 'so raise max_seconds'}"
            )
            break
    return price.estimate


class PooledGap(PooledRuns):
    """A duality gap from `n` outer paths, whose inner paths can grow too."""

    def __init__(self, gap: RunGap, n: int, n_inner: int, seed: int, budget: Budget) -> None:
        self.n_inner = n_inner
        self.fewest = n
        super().__init__(lambda n, seed: gap(n, self.n_inner, seed), n, seed, budget)

    def extend_inner(self) -> bool:
        """Begin again with four times the inner paths, and half the outer ones if affordable."""
        n = max(self.n // 2, self.fewest)
        if 4 * self.cost * n / self.n > self.budget.left or self.n_inner >= _MOST_INNER:
            return False
        self.n_inner *= 4
        self.n = n
        self.estimate, self.cost = self._next_run(n)
        return True


def _narrow(lower: PooledRuns, gap: PooledGap, width: float | None, fixed_price: bool) -> bool:
    """If the interval is too wide, grow the size that narrows it most cheaply. Whether any did."""
    bound = UpperBound.of(lower.estimate, cast(Gap, gap.estimate))
    parts = bound.parts
    aim = max(width or TUNING.width * abs(bound.lower.value), _BESIDE_POLICY * parts["effort"])
    if bound.width <= aim:
        return False
    runs: dict[str, PooledRuns] = {"n_inner": gap, "n_outer": gap}
    if not fixed_price:
        runs["n_paths"] = lower

    # Each part falls as the root of its cost, so the next step gains in proportion to their ratio.
    gains = {size: parts[size] / run.cost for size, run in runs.items()}
    for size in sorted(gains, key=gains.__getitem__, reverse=True):
        matters = parts[size] > _NEGLIGIBLE * bound.width
        if not matters or not runs[size].can_reach(parts[size], aim):
            continue
        if size == "n_inner":
            extended = gap.extend_inner()
        else:
            extended = runs[size].extend()
        if extended:
            return True
    return False


def bound_within(
    lower: PooledRuns, gap: PooledGap, n_paths: int, n_outer: int, width: float | None, fixed: bool
) -> UpperBound:
    """Grow a price and a gap towards that `width`, or else towards a share of the price.

    They also come to `n_paths` and `n_outer`, if the budget allows. A `fixed` price stays as it is.
    """
    usual = n_outer * gap.n_inner

    def fill_gap(share: float) -> bool:
        return gap.extend(usual / (gap.n * gap.n_inner), share)

    fill_gap(share=0.1)  # A gap on few paths misleads, so it does not wait for its turn.
    extended = True
    while extended:
        extended = _narrow(lower, gap, width, fixed)
        if not extended:
            extended = fill_gap(share=0.5)
        if not extended:
            extended = lower.extend(n_paths / lower.n)
    return UpperBound.of(lower.estimate, cast(Gap, gap.estimate))


def bound_steps(problem: Problem, fit_steps: int, hedged: bool) -> float:
    """The steps that a default upper bound may take, after a fit of that many, `hedged` or not."""
    dynamics = problem.dynamics
    has_jumps = any(step.jumps is not None for step in trial_steps(dynamics))
    moved = problem.dim + has_jumps
    cost = TUNING.step_cost + moved * len(problem.schedule.times) / problem.n_dates
    if model := offered(dynamics.model, SubSteps):
        cost += TUNING.substep_cost * (model.substeps(problem.maturity / problem.n_dates) - 1)
    work = fit_steps * problem.n_dates / len(problem.schedule.times)  # In moves between dates.
    if hedged:
        cost += TUNING.hedging_cost + TUNING.level_cost * len(levels_of(problem).values)
        work *= TUNING.hedged_step
    return TUNING.bound_fits * max(work, TUNING.typical_fit / cost)
