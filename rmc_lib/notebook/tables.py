"""Comparisons laid out for reading."""

from typing import Any

import pandas as pd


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
    """A comparison laid out for reading, beside the paper's values.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`.

    Returns
    -------
    pandas.DataFrame
        Text, without the columns that are empty.
    """
    table = pd.DataFrame([_line(row) for row in results.itertuples()])
    table.index += 1
    return table.loc[:, table.ne("").any()]
