"""The policy that `solve` returns. Its questions are in price.py, risks.py and decisions.py."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from rmc_lib.designs.algorithm_1 import backward_induction
from rmc_lib.pricing import policy_file
from rmc_lib.pricing.decisions import Decisions
from rmc_lib.pricing.price import Prices
from rmc_lib.pricing.risks import Risks
from rmc_lib.pricing.sequential import Refinement
from rmc_lib.support import Purpose, checks
from rmc_lib.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Prices, Risks, Decisions):
    """A fitted exercise policy. `solve` and `load` make one.

    Ask it for a `price` or an `upper_bound`, for risks such as `delta` and `value`, or for
    decisions such as `should_exercise`.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    rules : tuple
        A rule for each date but the last.
    seed : int
        Of the fit.
    choices : dict
        The method and its settings, as text.
    n_simulations : int
        The one-step simulations of the fit.
    seconds : float
        The time that the fit took.
    """

    def with_rights(self, rights: int) -> Policy:
        """The policy for the same contract with fewer rights, with no new fit.

        Parameters
        ----------
        rights : int
            At most as many as the problem has.

        Returns
        -------
        Policy
            It shares the rules of this one.
        """
        self.problem.needs_exercise("with_rights")
        problem = replace(self.problem, rights=self._rights(rights))
        return replace(self, problem=problem, _fitted_control=None, _fitted_values=None)

    def refine(self, n_sites: int = 50, batch_size: int | None = None, *, seed: int = 0) -> Policy:
        """Add batches to a kriging policy where it is least sure, keeping all that it has.

        Parameters
        ----------
        n_sites : int, default 50
            New sites on each date.
        batch_size : int, optional
            Paths from each; by default as in the first fit.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Policy
            A new policy. This one stays as it is.
        """
        n = checks.site_count("n_sites", n_sites)
        began = time.perf_counter()
        # A policy that is refined again with the same seed must meet new random numbers.
        seed = checks.count("seed", seed, 0) * 2**64 + self.n_simulations
        run = Refinement(self, n, batch_size, seed)
        rules = backward_induction(self.problem, run.rule, seed, Purpose.REFINE)
        added = int(self.choices.get("refined sites", 0)) + n
        return replace(
            self,
            rules=rules,
            choices=self.choices | {"refined sites": str(added)},
            n_simulations=self.n_simulations + run.n_steps,
            seconds=self.seconds + time.perf_counter() - began,
        )

    def save(self, path: PathLike) -> None:
        """Write the policy to one file, or raise and leave any existing file as it was.

        Parameters
        ----------
        path : str or path
            The file, which `load` reads. It is a NumPy archive that holds no code.
        """
        policy_file.write(path, self)

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return checks.html_table("Policy", self.problem.describe() | self.choices)
