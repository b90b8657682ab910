"""Comparisons laid out for reading, and the lines that nbval checks."""

from typing import Any

import pandas as pd

from rmc_lib.policy.estimate import Estimate
from rmc_lib.problem.cases import case


def _text(value: Any, form: str, around: str = "{}") -> str:
    return "" if pd.isna(value) else around.format(format(value, form))


def _line(row: Any) -> dict[str, str]:
    return {
        "Case": row.case,
        "Method": row.method,
        "N": _text(row.N, ","),
        "M": _text(row.M, "d"),
        "Ours (sd)": _text(row.value, ".3f") + _text(row.sd, ".3f", " ({})"),
        "Test s.e.": _text(row.test_stderr, ".3f"),
        "Paper (sd)": _text(row.paper_value, "g") + _text(row.paper_sd, "g", " ({})"),
        "Fresh paths": "" if pd.notna(row.value) else f"{row.fresh_value:.3f}",
        "True": f"{row.true_price:g}",
        "Shortfall, %": f"{row.shortfall_pct:.2f} ± {row.shortfall_stderr_pct:.2f}",
        "Sims, millions": _text(row.simulations / 1e6, ".2f"),
        "Paper's sims": _text(row.paper_simulations / 1e6, ".2f"),
        "Fit, s": _text(row.seconds, ".2f"),
        "Paper's s": _text(row.paper_seconds, "g"),
    }


def side_by_side(results: pd.DataFrame) -> pd.DataFrame:
    """The results of `Job.compare` as text, without the columns that are empty."""
    table = pd.DataFrame([_line(row) for row in results.itertuples()])
    table.index += 1
    return table.loc[:, table.ne("").any()]


def verdict(price: Estimate, truth: float, shortfall: float, ceiling: float | None = None) -> str:
    """Whether a price is within a fraction below the truth, give or take four standard errors.

    Unlike the last digits of a fitted policy's price, this text is the same on every machine.
    """
    slack = 4 * price.stderr + 1e-4 * truth
    if price.value > (ceiling or truth) + slack:
        return f"ABOVE the true {truth:.5g}: {price}"
    if price.value < truth * (1 - shortfall) - slack:
        return f"MORE than {shortfall:.1%} below the true {truth:.5g}: {price}"
    return f"within {shortfall:.1%} below the true {truth:.5g}"


def print_checks(results: pd.DataFrame, shortfall: float) -> None:
    """Print each repeatable row's price, and for the others a `verdict` on the best run."""
    row: Any
    for row in results.itertuples():
        name = f"{row.case}, {row.method}{_text(row.N, 'd', ', N={}')}{_text(row.M, 'd', ', M={}')}"
        if row.repeatable:
            print(f"{name}: {row.fresh_value if pd.isna(row.value) else row.value:.3f}")
        else:
            best = Estimate(row.best_run, row.run_stderr)
            print(f"{name}: {verdict(best, row.true_price, shortfall, case(row.case).high)}")
