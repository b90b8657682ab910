"""Bermudan option pricing by kriging and regression Monte Carlo.

State a `Problem`, `solve` it, and ask the `Policy` for a price. The names below are the public
interface, with `rmc_lib.plots` and `rmc_lib.notebook`.

The paper is in four folders: `simulator`, `kriging`, `designs` and `lsmc`.
"""

import sys

from rmc_lib import legacy
from rmc_lib.beyond.features.maps import (
    Basket,
    GeometricLevel,
    Joined,
    Logs,
    Ordered,
    Reward,
    State,
)
from rmc_lib.beyond.features.outlook import Outlook
from rmc_lib.beyond.features.radial import RadialBasis
from rmc_lib.beyond.features.spread import Spread
from rmc_lib.beyond.features.suggest import suggest_features
from rmc_lib.beyond.levels.ledger import intrinsic_value
from rmc_lib.beyond.models.gaussian import HullWhite, MeanReverting
from rmc_lib.beyond.models.heston import Heston
from rmc_lib.beyond.models.merton import Merton
from rmc_lib.beyond.models.scenarios import Scenarios
from rmc_lib.beyond.payoffs.formula import Formula
from rmc_lib.beyond.payoffs.geometric import GeometricPut
from rmc_lib.beyond.payoffs.memory import Asian, KnockIn, KnockOut
from rmc_lib.beyond.payoffs.swaption import Swaption
from rmc_lib.beyond.payoffs.volumes import Storage, Swing
from rmc_lib.designs.acquisition import ZC, ZCSUR
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.space_filling import LHS, Box, GivenSites, Grid, Halton, MeanAtMost, Sobol
from rmc_lib.kriging.kernels import Gaussian, Matern32, Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import ConstantTrend, LinearTrend, ZeroTrend
from rmc_lib.lsmc.cells import BouchardWarin
from rmc_lib.lsmc.polynomial import Polynomial
from rmc_lib.lsmc.splines import NaturalSpline, Regressor, ThinPlateSpline
from rmc_lib.pricing.american import american
from rmc_lib.pricing.auto import Auto
from rmc_lib.pricing.batched import Batched
from rmc_lib.pricing.implied import implied
from rmc_lib.pricing.least_squares import LongstaffSchwartz, TsitsiklisVanRoy
from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.sequential import Sequential
from rmc_lib.pricing.solve import european, in_sample, load, solve
from rmc_lib.simulator.exp_ou import ExpOUVol
from rmc_lib.simulator.gbm import GBM
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.paths import simulate
from rmc_lib.simulator.payoff_adapter import BoundPayoff
from rmc_lib.simulator.payoffs import Call, MaxCall, MinPut, Put
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.quadrature import quadrature
from rmc_lib.support.curves import Curve
from rmc_lib.support.estimate import Estimate
from rmc_lib.support.records import stored
from rmc_lib.support.threads import threads

legacy.keep_old_paths(sys.modules[__name__])

__all__ = [
    "GBM",
    "LHS",
    "ZC",
    "ZCSUR",
    "Asian",
    "Auto",
    "Basket",
    "Batched",
    "BouchardWarin",
    "BoundPayoff",
    "Box",
    "Call",
    "ConstantTrend",
    "Curve",
    "Estimate",
    "ExpOUVol",
    "Formula",
    "Gaussian",
    "GeometricLevel",
    "GeometricPut",
    "GivenSites",
    "Grid",
    "Halton",
    "Heston",
    "HullWhite",
    "Joined",
    "KnockIn",
    "KnockOut",
    "Kriging",
    "LinearTrend",
    "Lognormal",
    "Logs",
    "LongstaffSchwartz",
    "Matern32",
    "Matern52",
    "MaxCall",
    "MeanAtMost",
    "MeanReverting",
    "Merton",
    "MinPut",
    "NaturalSpline",
    "Ordered",
    "Outlook",
    "Policy",
    "Polynomial",
    "Probabilistic",
    "Problem",
    "Put",
    "RadialBasis",
    "Regressor",
    "Reward",
    "Scenarios",
    "Sequential",
    "Sobol",
    "Spread",
    "State",
    "Storage",
    "Swaption",
    "Swing",
    "ThinPlateSpline",
    "TsitsiklisVanRoy",
    "ZeroTrend",
    "american",
    "european",
    "implied",
    "in_sample",
    "intrinsic_value",
    "load",
    "quadrature",
    "simulate",
    "solve",
    "stored",
    "suggest_features",
    "threads",
]
