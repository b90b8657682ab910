"""Bermudan option pricing by kriging and regression Monte Carlo.

State a `Problem`, `solve` it, and ask the `Policy` for a price. The names below are the public
interface, with `rmc_lib.plots` and `rmc_lib.notebook`.
"""

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.regions import Box, MeanAtMost
from rmc_lib.designs.space_filling import LHS, GivenSites, Grid, Halton, Sobol
from rmc_lib.designs.spread import Spread
from rmc_lib.features.maps import Basket, GeometricLevel, Joined, Logs, Ordered, Reward, State
from rmc_lib.features.outlook import Outlook
from rmc_lib.features.suggest import suggest_features
from rmc_lib.kriging.kernels import Gaussian, Matern32, Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import ConstantTrend, LinearTrend, ZeroTrend
from rmc_lib.methods.acquisition import ZC, ZCSUR
from rmc_lib.models.exp_ou import ExpOUVol
from rmc_lib.models.gbm import GBM
from rmc_lib.models.heston import Heston
from rmc_lib.models.hull_white import HullWhite
from rmc_lib.models.mean_reverting import MeanReverting
from rmc_lib.models.merton import Merton
from rmc_lib.models.scenarios import Scenarios
from rmc_lib.payoffs.asian import Asian
from rmc_lib.payoffs.barriers import KnockIn, KnockOut
from rmc_lib.payoffs.basket import Call, Put
from rmc_lib.payoffs.extreme import MaxCall, MinPut
from rmc_lib.payoffs.formula import Formula
from rmc_lib.payoffs.geometric import GeometricPut
from rmc_lib.payoffs.storage import Storage
from rmc_lib.payoffs.swaption import Swaption
from rmc_lib.payoffs.swing import Swing
from rmc_lib.policy.american import american
from rmc_lib.policy.estimate import Estimate
from rmc_lib.policy.implied import implied
from rmc_lib.policy.policy import Policy
from rmc_lib.policy.solve import european, in_sample, load, solve
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.quadrature import quadrature
from rmc_lib.regressions.adapters import NaturalSpline, Regressor, ThinPlateSpline
from rmc_lib.regressions.cells import BouchardWarin
from rmc_lib.regressions.polynomial import Polynomial
from rmc_lib.regressions.radial import RadialBasis
from rmc_lib.simulation.paths import simulate
from rmc_lib.solvers.auto import Auto
from rmc_lib.solvers.batched import Batched
from rmc_lib.solvers.least_squares import LongstaffSchwartz, TsitsiklisVanRoy
from rmc_lib.solvers.sequential import Sequential
from rmc_lib.support.curves import Curve
from rmc_lib.support.storable import stored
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
    "HullWhite",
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
    "load",
    "quadrature",
    "simulate",
    "solve",
    "stored",
    "suggest_features",
    "threads",
]
