"""Prices beside the truth: in words for a reader, and in lines that nbval can compare.

Unlike a fit's last digits, the lines for nbval are the same on any machine.
"""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from rmc_lib.support.estimate import Estimate
from rmc_lib.tools.notebook.printed import REPRODUCED_WITHIN, difference_stderr, reproduction

_ERRORS = 4
_ROUNDING = 1e-4


def beside_truth(price: Estimate, truth: float) -> str:
    """Describe a price and its distance from the true one, in words to follow "The policy earns".

    Parameters
    ----------
    price : Estimate
        What a policy earns out of sample.
    truth : float
        The true price.

    Returns
    -------
    str
        The description, such as "2.296 ± 0.006, which is 0.55% below the true price of 2.3087".
    """
    miss = price.value - truth
    if abs(miss) <= 2 * price.stderr:
        distance = "within two standard errors of"
    elif not truth:
        distance = f"{abs(miss):.2g} away from"
    else:
        side = "below" if miss < 0 else "above"
        distance = f"{100 * abs(miss / truth):.2g}% {side}"
    return f"{price}, which is {distance} the true price of {truth:.5g}"


def verdict(price: Estimate, truth: float, shortfall: float, ceiling: float | None = None) -> str:
    """Check that a price is near the true one, in words that are the same on any machine.

    This lets nbval compare a notebook's output, although the price's last digits may vary.

    Parameters
    ----------
    price : Estimate
        The estimated price. The check allows for four of its standard errors in either direction.
    truth : float
        The true price.
    shortfall : float
        The fraction by which a fitted policy may fall below the true price.
    ceiling : float, optional
        The highest that the true price can be, if it is known only within an interval.

    Returns
    -------
    str
        The verdict. It begins with "within" if the check passes, and with "MORE" or "ABOVE" if it
        fails.
    """
    slack = _ERRORS * price.stderr + _ROUNDING * abs(truth)
    share = shortfall + _ROUNDING
    margin = f"{share:.2%} plus {_ERRORS} standard errors below the true {truth:.5g}"
    if price.value > (ceiling or truth) + slack:
        return f"ABOVE the true {truth:.5g}: {price}"
    if price.value < truth - shortfall * abs(truth) - slack:
        return f"MORE than {margin}: {price}"
    return f"within {margin}"


def _name(row: Any) -> str:
    sizes = "".join(f", {k}={v:d}" for k, v in (("N", row.N), ("M", row.M)) if pd.notna(v))
    return f"{row.case}, {row.method}{sizes}"


def _mean(row: Any) -> tuple[float, float]:
    """A row's mean, on the shared test set if it has one, and its runs' standard deviation."""
    if pd.notna(row.value):
        return row.value, row.sd
    return row.fresh_value, row.fresh_stderr * math.sqrt(row.runs)


def _margin(row: Any, full: Any, sd: float) -> float:
    """How far the means of two sets of runs may differ, if single runs differ by `sd`."""
    return _ERRORS * sd * math.sqrt(1 / row.runs + 1 / full.runs)


def _near(value: float, target: float, margin: float, form: str) -> str:
    within = f"within {margin:{form}} of {target:{form}}"
    if abs(value - target) <= margin:
        return within
    return f"{value:{form}} is OFF, and not {within}"


def _against_paper(row: Any, full: Any) -> str:
    """The test of "reproduced", unless another processor's runs could tip it."""
    error = difference_stderr(row, full.sd)
    to_the_limit = abs(abs(full.value - row.paper_value) - REPRODUCED_WITHIN * error)
    if not row.repeatable and to_the_limit < _margin(row, full, full.sd):
        return "too few runs to tell"
    return reproduction((row.value - row.paper_value) / error)


def _checks(row: Any, full: Any) -> list[str]:
    """Each column of a row that has been run at full size too."""
    mean = _mean(row)[0]
    (target, sd) = _mean(full)
    # A control variate's last digits vary with the processor, and the test set uses none.
    if row.repeatable and pd.notna(row.value):
        exact = f"{mean:.3f}, "
    else:
        exact = ""
    checks = [f"mean {exact}{_near(mean, target, _margin(row, full, sd), '.4f')}"]
    if hasattr(full, "shortfall_pct"):
        margin = _margin(row, full, full.shortfall_stderr_pct * math.sqrt(full.runs))
        checks.append(f"shortfall {_near(row.shortfall_pct, full.shortfall_pct, margin, '.2f')}%")
        if not math.isclose(
            row.fresh_value, row.true_price - row.shortfall_pct * abs(row.true_price) / 100
        ):
            checks.append("the shortfall is NOT that of the fresh paths")
    if pd.notna(getattr(full, "simulations_sd", None)):
        margin = _margin(row, full, full.simulations_sd)
        checks.append(f"simulations {_near(row.simulations, full.simulations, margin, ',.0f')}")
    if pd.notna(getattr(row, "paper_value", None)):
        checks.append(f"against the printed {row.paper_value:g}: {_against_paper(row, full)}")
    return checks


def against_full_size(results: pd.DataFrame, stored: pd.DataFrame) -> list[str]:
    """For each row, how it compares with the same settings in a stored table, and the paper."""
    known: dict[Any, Any] = {getattr(row, "settings", None): row for row in stored.itertuples()}
    lines = []
    row: Any
    for row in results.itertuples():
        full = known.get(row.settings)
        checks = ["no full-size row has these settings"]
        if full is not None and full.runs > 1:
            checks = _checks(row, full)
        lines.append(f"{_name(row)}:\n    {'; '.join(checks)}")
    return lines
