"""Library objects from a notebook's parameters."""

from __future__ import annotations

import rmc_lib as rmc
from rmc_lib.kriging.kernels import Kernel
from rmc_lib.support import ArrayLike
from rmc_lib.tools.contracts.contract import build_problem
from rmc_lib.tools.notebook.job import Job
from rmc_lib.tools.notebook.parameters import KERNELS, kernel_name


def make_kernel(kernel: str, lengths: ArrayLike | None = None, variance: float = 1.0) -> Kernel:
    """Build a kernel in DiceKriging's product form, from a notebook's `KERNEL` parameters.

    Parameters
    ----------
    kernel : str
        The kernel's name, which is "Matern52", "Matern32" or "Gaussian".
    lengths : float or array of shape (dim,), optional
        The length scales. If you leave them out, the kernel is fitted by maximum likelihood.
    variance : float, default 1
        The prior variance.

    Returns
    -------
    Kernel
        The kernel, to be passed to `Kriging`.
    """
    return KERNELS[kernel_name("kernel", kernel)](lengths, variance, product=True)


def sites_within(budget: float, batch_size: int) -> int:
    """Count the sites that one date's budget of paths pays for.

    Parameters
    ----------
    budget : float
        The number of paths that start on each date, which is the paper's N.
    batch_size : int
        The number of paths from each site, which is the paper's M.

    Returns
    -------
    int
        N / M, rounded down. A budget that does not pay for one batch is refused.
    """
    if budget < batch_size:
        raise ValueError(
            f"a budget of {budget:g} paths does not pay for one batch of {batch_size}: "
            "raise the budget, or lower the batch size"
        )
    return int(budget // batch_size)


def exercise_date(problem: rmc.Problem, date: float | None, share: float) -> float:
    """Choose the exercise date that a figure shows.

    Parameters
    ----------
    problem : Problem
        The problem, which must have at least two dates.
    date : float or None
        An exercise date, in years.
    share : float
        A share of the maturity. If `date` is None, the nearest exercise date before maturity is
        chosen.

    Returns
    -------
    float
        One of `problem.dates`.
    """
    nearest = abs(problem.dates[:-1] - share * problem.maturity).argmin()
    return float(problem.dates[nearest if date is None else problem.date_index(date)])


def make_problem(job: Job) -> rmc.Problem:
    """Build the contract that a notebook's parameters describe.

    Parameters
    ----------
    job : Job
        The notebook's job, which must have been given the `CONTRACT` readers.

    Returns
    -------
    Problem
        The contract. Any terms that were not set keep the values that the notebook shows.
    """
    return build_problem(job.parameters, job.given, job.percentages)[0]
