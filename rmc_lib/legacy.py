"""What stays only because earlier releases' programs or files need it. Nothing else uses it.

Here:

- Three modules under their old paths, for `BoundPayoff`, `Lognormal` and `intrinsic_value`.
- `Carry`, a feature in some policy files of version 2.

Elsewhere:

- `rmc_lib.commands.cli`, which an `rmc` script from an earlier editable install imports.
- `Gaussian.mixture`, and `Problem.fixed`, `.opening` and `.present`, which programs may call.
- A payoff's `view`, the earlier form of `resembles`, on `StrikePayoff` and in suggest.py.
- `ControlVariate.set_of`, which reads the control variate for several rights in a version 2 file.
"""

import sys
from dataclasses import dataclass
from types import ModuleType

from rmc_lib.beyond.levels import ledger
from rmc_lib.simulator import lognormal, payoff_adapter
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, stored

_MOVED = {
    ("payoffs", "bound"): payoff_adapter,
    ("models", "lognormal"): lognormal,
    ("switching", "intrinsic"): ledger,
}


def keep_old_paths(package: ModuleType) -> None:
    """Make `import rmc_lib.payoffs.bound` and its like find the modules where they now are."""
    for (folder, name), module in _MOVED.items():
        parent = ModuleType(f"{package.__name__}.{folder}")
        setattr(package, folder, parent)
        setattr(parent, name, module)
        sys.modules |= {parent.__name__: parent, f"{parent.__name__}.{name}": module}


@stored
@dataclass(frozen=True)
class Carry:
    """What the payoff would gain by the next fixing, if the prices stayed where they are."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        fixings = problem.bound_payoff.fixings
        date = max(date, problem.dates[0])
        coming = fixings[fixings > date]
        later = problem.apply_fixing(states, coming[0]) if len(coming) else states
        return (problem.reward(later, date) - problem.reward(states, date))[:, None]
