"""Bermudan option pricing by kriging and regression Monte Carlo.

State a `Problem`, `solve` it, and ask the `Policy` for a price. The names below are the public
interface, with `rmc_lib.plots` and `rmc_lib.notebook`.
"""

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.regions import Box, MeanAtMost
from rmc_lib.designs.space_filling import LHS, GivenSites, Grid, Halton, Sobol
from rmc_lib.designs.spread import Spread
from rmc_lib.emulators.adapters import NaturalSpline, Regressor, ThinPlateSpline
from rmc_lib.emulators.cells import BouchardWarin
from rmc_lib.emulators.kernels import Gaussian, Matern32, Matern52
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.polynomial import Polynomial
from rmc_lib.emulators.radial import RadialBasis
from rmc_lib.emulators.trends import ConstantTrend, LinearTrend, ZeroTrend
from rmc_lib.methods.auto import Auto
from rmc_lib.methods.batched import Batched
from rmc_lib.methods.least_squares import LongstaffSchwartz, TsitsiklisVanRoy
from rmc_lib.methods.loss import ZC, ZCSUR
from rmc_lib.methods.sequential import Sequential
from rmc_lib.policy.estimate import Estimate
from rmc_lib.policy.policy import Policy
from rmc_lib.policy.solve import european, in_sample, load, solve
from rmc_lib.problem.curves import Curve
from rmc_lib.problem.features import Basket, GeometricLevel, Joined, Logs, Ordered, Reward, State
from rmc_lib.problem.formula import Formula
from rmc_lib.problem.gbm import GBM
from rmc_lib.problem.memory import Asian, KnockIn, KnockOut
from rmc_lib.problem.merton import Merton
from rmc_lib.problem.outlook import Outlook
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.quadrature import quadrature
from rmc_lib.problem.scenarios import Scenarios
from rmc_lib.problem.suggest import suggest_features
from rmc_lib.problem.volatility import ExpOUVol, Heston
from rmc_lib.simulation.paths import simulate
from rmc_lib.support.parts import stored
from rmc_lib.support.threads import threads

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
    "Joined",
    "KnockIn",
    "KnockOut",
    "Kriging",
    "LinearTrend",
    "Logs",
    "LongstaffSchwartz",
    "Matern32",
    "Matern52",
    "MaxCall",
    "MeanAtMost",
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
    "ThinPlateSpline",
    "TsitsiklisVanRoy",
    "ZeroTrend",
    "european",
    "in_sample",
    "load",
    "quadrature",
    "simulate",
    "solve",
    "stored",
    "suggest_features",
    "threads",
]
