"""Three results on random cases, each beside an independent answer.

A population passes if 19 cases in 20 meet their target, and none misses by three times that.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from crosscheck import heston, likelihoods, values

import rmc_lib as rmc

POPULATIONS = {"likelihoods": likelihoods, "heston": heston, "values": values}


def miss(name, seed):
    """A case's error, as a multiple of its target."""
    with rmc.threads(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        return POPULATIONS[name].miss(seed)


def passes(name, seeds):
    with ProcessPoolExecutor() as pool:
        misses = np.array(list(pool.map(partial(miss, name), seeds)))
    met = np.sum(misses <= 1)
    print(f"{POPULATIONS[name].TITLE}: {met} of {len(seeds)} at most 1; worst {misses.max():.2f}")
    for seed, found in zip(seeds, misses, strict=True):
        if found > 1:
            print(f"    crosscheck.{name}.miss({seed}) is {found:.2f}")
    return met >= 0.95 * len(seeds) and misses.max() < 3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="crosscheck.populations", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=40, help="of cases in each")
    parser.add_argument("first", type=int, nargs="?", default=5000, help="the first one's seed")
    parser.add_argument("--only", choices=POPULATIONS)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    results = [passes(name, seeds) for name in ([args.only] if args.only else POPULATIONS)]
    sys.exit(not all(results))
