"""What the gallery's notebooks share: their parameters, and one solved problem as a table row."""

import time
from typing import Any

from rmc_lib.contracts.values import Reader, optional, path_count, positive
from rmc_lib.policy.policy import Policy

GALLERY: dict[str, Reader] = {
    "effort": optional(positive),
    "n_paths": optional(path_count),
    "n_outer": optional(path_count),
}
"""Readers for the sizes that every notebook of the gallery has."""


def certify(policy: Policy, n_paths: int, n_outer: int | None, *, sign: int = 1) -> dict[str, Any]:
    """One row of a gallery table: a policy's value, and an interval for the true one.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    n_paths : int
        Paths on which it is priced.
    n_outer : int or None
        Outer paths of the dual bound. With None, it chooses its outer and inner paths itself.
    sign : int, default 1
        -1 reports a negative reward as a cost.

    Returns
    -------
    dict
        The `value` and its `stderr`, the 95% interval `low` to `high`, its width and the times.
    """
    began = time.perf_counter()
    bound = policy.upper_bound(seed=policy.seed, n_paths=n_paths, n_outer=n_outer)
    low, high = sorted(sign * end for end in bound.interval())
    return {
        "value": sign * bound.lower.value,
        "stderr": bound.lower.stderr,
        "low": low,
        "high": high,
        "width_pct": 100 * (high - low) / (abs(bound.lower.value) or float("nan")),
        "fit_seconds": round(policy.seconds, 1),
        "bound_seconds": round(time.perf_counter() - began, 1),
    }
