"""Each method against a baseline, run by run."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student


def _run_values(row: Any) -> np.ndarray:
    return np.array(str(row.run_values).split(), dtype=float)


def _verdict(gain: float, stderr: float, runs: int) -> str:
    if runs < 2 or abs(gain) <= student.ppf(0.975, runs - 1) * stderr:
        return "no clear difference"
    if gain > 0:
        return "better"
    return "worse"


def against(results: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Compare each method with a baseline, and say whether it earns more or less.

    Runs with the same number are priced on the same random numbers, so the differences are paired.

    Parameters
    ----------
    results : pandas.DataFrame
        The results of `Job.compare`.
    baseline : str
        The label of the baseline, which must belong to exactly one row of each case.

    Returns
    -------
    pandas.DataFrame
        A line for each of the other rows. It gives the `gain_pct` in percent of the case's price,
        its standard error `stderr_pct`, and the ratio of the row's `simulations` to the baseline's.
        The `verdict` is "better", "worse" or "no clear difference", by Student's t test at the 5%
        level.
    """
    lines = []
    for case, rows in results.groupby("case", sort=False):
        matches = list(rows[rows.method == baseline].itertuples())
        if len(matches) != 1:
            raise ValueError(f"{case} must have one row called {baseline!r}, got {len(matches)}")
        base: Any = matches[0]
        row: Any
        for row in rows[rows.method != baseline].itertuples():
            if row.runs != base.runs:
                raise ValueError(
                    f"{row.method} has {row.runs} runs, but {baseline} has {base.runs}"
                )
            gains = pd.Series(100 * (_run_values(row) - _run_values(base)) / abs(row.true_price))
            stderr = gains.std() / math.sqrt(row.runs)
            line = {
                "case": row.heading,
                "method": row.method,
                "gain_pct": gains.mean(),
                "stderr_pct": stderr,
                "simulations": row.simulations / base.simulations,
                "verdict": _verdict(gains.mean(), stderr, row.runs),
            }
            lines.append(line)
    return pd.DataFrame(lines)
