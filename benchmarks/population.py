"""The default solver and its default bound, on random contracts at terms that trade."""

import warnings
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import pandas as pd

import rmc_lib as rmc
from benchmarks.random_contracts import TRADED, Contract, draw
from benchmarks.timing import Row, certified, on_each_core, paths_saved, verdict
from rmc_lib.tools.notebook.job import hardware
from rmc_lib.tools.notebook.runs import code_key, digest, recall, remember

N_CONTRACTS = 100
# The solver was tuned on seeds below this one.
FIRST_SEED = 70_000
# A width is a share of the price, which says little where that is next to nothing. So a contract
# must be worth at least this much, beside its strike of 100.
LEAST_VALUE = 1.0


def contract(seed: int) -> Contract:
    """In plain units."""
    return Contract(draw(seed, TRADED).text)


def is_worth_pricing(seed: int) -> bool:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        price = rmc.solve(contract(seed).problem(), effort=0.03).price(5000)
    return abs(price.value) - 2 * price.stderr >= LEAST_VALUE


def seeds(first: int, n: int) -> list[int]:
    """Those of the first `n` contracts that are worth enough."""
    return list(islice(filter(is_worth_pricing, count(first)), n))


def measured(seed: int) -> dict[str, object]:
    """The interval's width, the processor times, and the paths that the control variate saves."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        policy, found = certified(contract(seed).problem(), seed)
        found["saved"] = paths_saved(policy, 10_000)
    drawn = draw(seed, TRADED)
    return {"seed": seed, "model": drawn.model, "kind": drawn.kind, **found}


def _measured_once(seed: int) -> dict[str, object]:
    """From the cache if this code has measured it on this kind of machine, so that runs resume."""
    key = digest([code_key(), hardware(), Path(__file__).read_text("utf-8"), contract(seed).text])
    row = recall(key) or measured(seed)
    remember(key, row)
    return row


def _line(name: str, rows: pd.DataFrame) -> Row:
    return {
        "Contracts": name,
        "Number": str(len(rows)),
        "At most 0.2% wide": str((rows.width <= 0.002).sum()),
        "Median width": f"{rows.width.median():.3%}",
        "Widest": f"{rows.width.max():.2%}",
        "Seed of the worst": str(rows.seed[rows.width.idxmax()]),
        "Median fit, s": f"{rows.fit.median():.1f}",
        "Longest fit, s": f"{rows.fit.max():.1f}",
        "Median bound / fit": f"{rows.fits.median():.1f}",
        "Longest bound / fit": f"{rows.fits.max():.1f}",
        "Median paths saved": f"{rows.saved.median():.0f}x",
        "Fewest paths saved": f"{rows.saved.min():.0f}x",
    }


def population() -> Iterator[Row]:
    table = pd.DataFrame(on_each_core(_measured_once, seeds(FIRST_SEED, N_CONTRACTS)))
    table["fits"] = table.bound / table.fit.clip(lower=table.fit.median())
    narrow = (table.width <= 0.002).mean() >= 0.95 and table.width.max() <= 0.005
    yield _line("**All**", table) | {"Met": verdict(narrow and table.fits.max() <= 15)}
    for column in ("kind", "model"):
        for name, rows in table.groupby(column):
            yield _line(str(name), rows)
