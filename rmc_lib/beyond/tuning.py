"""How much work the default solver does, and why. `effort` multiplies its paths.

The sizes were tuned on the benchmarks of docs/benchmarks.md: check a change with `make bench`.
"""

import math
from dataclasses import dataclass

from rmc_lib.simulator.problem import Problem


@dataclass(frozen=True)
class Factor:
    """A factor on a size: (size / `one_at`) ** `power`, held between `least` and `most`."""

    power: float
    one_at: float = 1
    least: float = 0
    most: float = math.inf

    def __call__(self, size: float) -> float:
        if self.power > 0:
            ratio = size / self.one_at
        else:
            ratio = self.one_at / size
        return min(max(ratio ** abs(self.power), self.least), self.most)


@dataclass(frozen=True)
class Tuning:
    """The sizes of a default fit, and of the prices and values that follow it."""

    # --- Widening: the variance that is added to some paths, as a share of the maturity's.

    # Enough for a rule to have data beyond its boundary.
    widen: float = 0.5
    # Bumps are local, so far paths cost nothing near the spot. They teach deep exercise.
    widen_far: float = 1.0
    # A network shares its units among all the paths, so far ones cost accuracy near the spot.
    widen_network: float = 0.25

    # --- One right and known features: Algorithm 2.

    # The paths of one date's batches.
    paths_per_date: int = 40_000
    # Paths run until they stop, so a date costs in proportion to the dates that follow it.
    paths_by_dates: Factor = Factor(-1, one_at=10, least=0.2, most=1)
    # Where the shocks explain less than this share of the prices' moves, the control variate
    # leaves noise, and each further point that is missing takes `noise_slope` / 100 more paths.
    explained_enough: float = 0.7
    noise_slope: float = 20
    # The factor on the paths of a model that shows no shocks, and so has no control variate.
    without_control: float = 10
    # Each feature needs sites along its own axis, but kriging costs the cube of their number.
    base_sites: int = 30
    sites_per_feature: int = 40
    most_sites: int = 270
    # For the same reason, effort goes mostly into larger batches.
    sites_by_effort: Factor = Factor(0.3, least=0.4, most=2.5)
    # A smaller batch says little about its own variance.
    smallest_batch: int = 10
    # ZC-SUR adds two rounds of this share of the sites. One site at a time would cost more in
    # Python's calls than in simulation.
    round_share: float = 0.25
    # The likelihood is flat near its peak, so its search may end at this gradient.
    kernel_tolerance: float = 1.0
    # A design stops growing once its integrated loss, over all dates, is this share of the price.
    loss_share: float = 1e-4
    # The dates among which that loss is shared. With more, a path can mend a slip on the next.
    most_losing_dates: int = 25
    # Paths for the rough price in that tolerance, and for the density and the loss.
    rough_paths: int = 200
    pilot_paths: int = 2000
    # Beyond this many dates, each is much like the next. Sites are then also put along the next
    # date's boundary.
    close_dates: int = 30
    # Beyond this many, those sites replace ZC-SUR, and paths end on a kriged value after about
    # `horizon` dates. The fit's cost is then linear in the dates, and not quadratic.
    very_close_dates: int = 60
    horizon: int = 12

    # The control variate's pilots on each date: more if dates are few, and fewer if very many.
    pilots: int = 9600
    pilots_by_few_dates: Factor = Factor(-1, one_at=25, least=1, most=25 / 12)
    pilots_by_many_dates: Factor = Factor(-1, one_at=125, least=5 / 12, most=1)
    # Frequent jumps triple its terms, and carry a path across a payoff's kink in one step. They
    # get at least this many pilots over all the dates.
    pilots_with_jumps: int = 480_000

    # --- Several rights, volumes, or features to learn: hedged least squares on one set of paths.

    global_paths: int = 100_000
    # Each date and right adds to the cost, and averages out more of the others' errors.
    paths_by_decisions: Factor = Factor(-0.5, one_at=100, least=0.1, most=1)
    # With few coordinates, the control variate leaves so little noise that fewer paths will do.
    saved_by_control: int = 3
    # A network needs more paths than bumps do, and more for each coordinate.
    learning_base: float = 0.9
    learning_per_coordinate: float = 0.3
    most_learning: float = 3
    # With volumes, every path holds hundreds of levels. This is for one date and one coordinate.
    volume_paths: int = 80_000
    # Each path tries every move from every level. Where those are very many, fewer paths must do.
    volume_paths_by_moves: Factor = Factor(-0.5, one_at=5000, least=0.25, most=1)
    # The basis grows with the coordinates.
    volume_paths_by_dim: Factor = Factor(1.5, most=6)
    # A network's training steps on each date, and more for a larger state.
    training_steps: int = 500
    steps_by_dim: Factor = Factor(0.6, most=4)
    # Each date starts from the weights of the next, which are nearer if the dates are close.
    steps_by_dates: Factor = Factor(-0.7, one_at=12, most=1)
    # More training also widens the network, so its steps grow a little more slowly than the paths.
    steps_by_effort: Factor = Factor(0.8)
    # The least with which a fit still runs, whatever the effort.
    fewest_steps: int = 20
    fewest_paths: int = 100
    # The numbers that a pass may hold: about 1 GB, and more only if more effort was asked for.
    numbers_held: float = 1.2e8
    numbers_by_effort: Factor = Factor(0.6, least=1)
    # The control's positions are fitted on a quarter of the paths, within this range.
    guide_paths: tuple[int, int] = (8000, 30_000)

    # --- A stated budget: one set of paths for everything.

    # One round of the model's trial steps gets this share of the budget.
    probes_on_budget: float = 0.04
    # The paths of the smallest budget that is accepted, and the most that a large one will use.
    fewest_on_budget: int = 30
    most_on_budget: int = 200_000
    # Far paths are dearer here, since they take the place of near ones.
    widen_on_budget: float = 0.2
    # Kriging gets this many sites, and as many again for each feature. More paths support more.
    pooled_sites: int = 30
    most_pooled_sites: int = 240
    pooled_sites_by_paths: Factor = Factor(0.3, one_at=5000, least=0.5, most=2)
    # The control variate of a later price needs few pilots: this many add about 7% to its error.
    fewest_pilots_on_budget: int = 2000

    # --- After the fit.

    # `Policy.value` needs the level everywhere, and not only a sign: a pass of its own.
    value_paths: int = 150_000
    value_steps: int = 1200
    # Both shrink with the dates, and the paths are divided by a factor for the levels.
    values_by_dates: Factor = Factor(-0.5, one_at=12, most=1)
    values_by_levels: Factor = Factor(0.5, one_at=4, least=1)
    # A poor control variate costs variance and adds no bias, so this share of that pass will do.
    control_effort: float = 0.3
    # The price under an upper bound. With levels every path runs through all the dates, so the
    # steps are limited instead.
    pricing_paths: tuple[int, int] = (10_000, 1_000_000)
    pricing_steps: int = 8_000_000
    # A default upper bound grows until its 95% interval is this share of the price, or until it has
    # taken this many times the steps of the fit. A bound's step costs about a third of a fit's.
    width: float = 0.0019
    bound_fits: float = 22
    # A step of hedged least squares also carries a regression, and so counts as this many.
    hedged_step: float = 1.8
    # A small fit counts as one of this cost. A step costs 1 for each coordinate and jump count that
    # it moves, and further as follows. These were fitted to the times of random contracts.
    typical_fit: float = 1.2e7
    step_cost: float = 3
    substep_cost: float = 0.2
    hedging_cost: float = 7
    level_cost: float = 1 / 3
    # An interval that ends wider than this share of the price draws a warning.
    too_wide: float = 0.01


TUNING = Tuning()


def pricing_paths(problem: Problem) -> int:
    """The default number of paths for a price that is reported with its interval."""
    fewest, most = TUNING.pricing_paths
    if problem.stops_once:
        return most
    return min(max(TUNING.pricing_steps // problem.n_dates, fewest), most)
