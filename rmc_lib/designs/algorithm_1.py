"""Algorithm 1: regression Monte Carlo with kriging.

`backward_induction` is its loop over the dates, which every method shares, and `algorithm_1` is the
body of that loop. Step 11, the price out of sample, is `Policy.price`.
"""

from collections.abc import Callable

from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.metamodel import Metamodel
from rmc_lib.designs.rules import DateRule, Rule, Rules
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Generator, Purpose, progress, stream

FitDate = Callable[[Rules, int, Generator], DateRule]
"""From the rules of the later dates, a date index and a generator, to that date's rule."""


def backward_induction(
    problem: Problem, fit_date: FitDate, seed: int, purpose: Purpose = Purpose.FIT
) -> tuple[DateRule, ...]:
    """Fit a rule for each date, working back from the last one before maturity."""
    # Step 2. At maturity every path stops, so that date needs no rule.
    rules: list[DateRule] = [Rule()] * (problem.n_dates - 1)
    later = Rules(problem, rules)

    # Step 3. For t = T - 1, ..., 1.
    for index in progress(reversed(range(len(rules))), len(rules), "fitting"):
        # Steps 4 to 8; or Algorithm 2 in their place, as step 9 allows; or least squares.
        rules[index] = fit_date(later, index, stream(seed, purpose, index))

    # Step 12. The stopping sets.
    return tuple(rules)


def algorithm_1(
    design: Design, n_sites: int, sampler: Sampler, metamodel: Metamodel, rng: Generator
) -> Rule:
    """Fit one date's stopping rule to `n_sites` = N / M batches (step 1)."""
    # Step 4. The macro-design.
    sites = draw_sites(design, metamodel.problem, metamodel.date, n_sites, rng)
    if not len(sites):
        return Rule()

    # Steps 5 and 6. M pathwise payoffs from each site (eq. 2.8), and their batch means and
    # variances (eq. 3.7).
    batches = sampler.batches(sites, metamodel.batch_sizes(sites), rng)

    # Step 7. The kriging metamodel (eqs. 3.5 and 3.6).
    surface = metamodel.fit(batches)

    # Step 8. The stopping set (eq. 2.11).
    return metamodel.rule(surface, batches)
