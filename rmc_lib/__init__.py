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
from rmc_lib.emulators.trends import ConstantTrend, LinearTrend, ZeroTrend
from rmc_lib.estimates.estimate import Estimate
from rmc_lib.features.maps import Basket, GeometricLevel, Joined, Logs, Ordered, Reward, State
from rmc_lib.features.outlook import Outlook
from rmc_lib.features.suggest import suggest_features
from rmc_lib.methods.auto import Auto
from rmc_lib.methods.batched import Batched
from rmc_lib.methods.least_squares import LongstaffSchwartz, TsitsiklisVanRoy
from rmc_lib.methods.loss import ZC, ZCSUR
from rmc_lib.methods.sequential import Sequential
from rmc_lib.problem.models import GBM
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.quadrature import quadrature
from rmc_lib.problem.volatility import ExpOUVol, Heston
from rmc_lib.simulation.paths import simulate
from rmc_lib.solution.policy import Policy, european, load, solve
from rmc_lib.support.threads import threads

__all__ = [
    "GBM",
    "LHS",
    "ZC",
    "ZCSUR",
    "Auto",
    "Basket",
    "Batched",
    "BouchardWarin",
    "Box",
    "Call",
    "ConstantTrend",
    "Estimate",
    "ExpOUVol",
    "Gaussian",
    "GeometricLevel",
    "GeometricPut",
    "GivenSites",
    "Grid",
    "Halton",
    "Heston",
    "Joined",
    "Kriging",
    "LinearTrend",
    "Logs",
    "LongstaffSchwartz",
    "Matern32",
    "Matern52",
    "MaxCall",
    "MeanAtMost",
    "MinPut",
    "NaturalSpline",
    "Ordered",
    "Outlook",
    "Policy",
    "Polynomial",
    "Probabilistic",
    "Problem",
    "Put",
    "Regressor",
    "Reward",
    "Sequential",
    "Sobol",
    "Spread",
    "State",
    "ThinPlateSpline",
    "TsitsiklisVanRoy",
    "ZeroTrend",
    "european",
    "load",
    "quadrature",
    "simulate",
    "solve",
    "suggest_features",
    "threads",
]
