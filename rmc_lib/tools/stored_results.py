"""Comparisons that were stored as CSV by an earlier release."""

import pandas as pd


def upgraded(results: pd.DataFrame) -> pd.DataFrame:
    """With today's columns. Version 1.3 had only benchmarks, and one count of simulations."""
    if "reference" in results:
        return results
    return results.assign(reference="benchmark", simulations_as_printed=results.simulations)
