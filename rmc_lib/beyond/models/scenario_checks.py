"""Mistakes in given paths that would otherwise be priced without a sign."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from rmc_lib.support import Array, Indices, checks
from rmc_lib.support.times import calendar_date, years, years_between

_NUMBER = re.compile(r"\d+\.?\d*(?:e-\d+)?")
_AS_THEY_STAND = "To use the columns as they stand, pass paths.to_numpy()"
# Coordinates whose usual sizes differ by more than this factor are not taken for prices alike.
_UNLIKE = 20
# Copies matter once the distinct paths are fewer than this share of what chance would leave.
_ENOUGH_DISTINCT = 0.9
# Fewer distinct states than this on a date may always be the nodes of a lattice.
_FEW_NODES = 20


def _label_times(labels: tuple[object, ...]) -> tuple[Array, bool] | None:
    """The number in each label, and whether those are years; None unless every label has one."""
    with suppress(ValueError):
        days = [calendar_date("a label", label) for label in labels]
        if all(days):
            return np.array([years_between(date(2000, 1, 1), day) for day in days if day]), True
    with suppress(ValueError):
        if not any(isinstance(label, int | float | np.number) for label in labels):
            return np.array([years("a label", label) for label in labels]), True
    found = [_NUMBER.findall(str(label)) for label in labels]
    if any(len(numbers) != 1 for numbers in found):
        return None
    numbers = np.array([float(number) for (number,) in found])
    return numbers, bool((numbers % 1).any())  # Whole numbers may count steps or days.


def check_labels(labels: tuple[object, ...], times: Array) -> None:
    """Refuse column labels that are out of order, or that name other times than the contract's."""
    read = None
    if len(labels) > 1:
        read = _label_times(labels[1:] if times[0] == 0 else labels)
    if read is None:
        return
    numbers, in_years = read
    if (np.diff(numbers) <= 0).any():
        raise ValueError(
            f"the columns of paths are not in the order of time: {checks.shown(list(labels))}. "
            f"Sort them by their numbers or dates. {_AS_THEY_STAND}"
        )
    times = times[times > 0]
    if calendar_date("a label", labels[-1]):  # Dates give only the spans between them.
        numbers = numbers - numbers[0] + times[0]
    if in_years and np.abs(numbers - times).max() > max(0.02 * times[-1], 0.011):
        raise ValueError(
            f"the columns of paths are labelled with the times {checks.shown(numbers.round(4))}, "
            f"but the contract's are {checks.shown(times.round(4))} and end at {times[-1]:g}: give "
            f"the labels as `dates`. {_AS_THEY_STAND}"
        )


def check_alike(paths: Array) -> None:
    """Refuse to take every coordinate for a price, if some are unlike the others."""
    sizes = np.median(np.abs(paths[:, -1]), axis=0)
    positive = paths.min(axis=(0, 1)) > 0
    if sizes.max() > _UNLIKE * sizes.min() or positive.any() != positive.all():
        raise ValueError(
            f"the coordinates of paths have the usual sizes {checks.shown(sizes.round(3))}, so "
            "they may not all be prices. State n_assets: 1 if only the first is, as beside a "
            f"variance, or {len(sizes)} if all are"
        )


def _numbered(rows: Array | Indices) -> Indices:
    """A number from 0 for each row, which equal rows share."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}")
    return np.unique(whole.ravel(), return_inverse=True)[1]


def _distinct_by_chance(paths: Array) -> int:
    """The distinct paths that are left, once those that meet in a state have swapped futures."""
    rng = np.random.default_rng(0)
    history: Indices = np.zeros(len(paths), dtype=np.int64)
    for k in range(paths.shape[1]):
        state = _numbered(paths[:, k])
        history = _numbered(np.column_stack([history, state]))
        shuffled = np.lexsort([rng.random(len(paths)), state])
        history[state.argsort()] = history[shuffled]
    return int(history.max()) + 1


def check_not_copied(paths: Array) -> None:
    """Refuse paths that were repeated. On a lattice they repeat by chance, which is sound."""
    n = len(paths)
    if len(np.unique(paths[:, -1, 0])) > _ENOUGH_DISTINCT * n:
        return
    copies = np.bincount(_numbered(paths.reshape(n, -1)))
    distinct = len(copies)
    if distinct > _ENOUGH_DISTINCT * n or distinct < _FEW_NODES:
        return
    nodes = [int(_numbered(paths[:, k]).max()) + 1 for k in range(paths.shape[1])]
    random_dates = [count for count in nodes if count > 1]
    # On a lattice, paths that share a state go on to part. With one date, only the counts can tell.
    never_part = random_dates[0] > distinct / 2
    if len(random_dates) == 1:
        never_part = copies.min() == copies.max()
    if never_part or distinct < _ENOUGH_DISTINCT * _distinct_by_chance(paths):
        raise ValueError(
            f"only {distinct:,} of the {n:,} paths are distinct. Copies are not independent, so "
            "the price would be too high and its error too small: keep one of each, by "
            "np.unique(paths, axis=0). If they are separate draws, add meant='paths'"
        )
