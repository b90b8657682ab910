"""Bermudan option pricing by regression Monte Carlo and kriging (Gaussian process regression).

State a `Problem`, `solve` it, and ask the resulting `Policy` for a price. The names below are the
public interface, together with `rmc_lib.plots` and `rmc_lib.notebook`.

The paper is in four folders: `simulator`, `kriging`, `designs` and `lsmc`.
"""

from rmc_lib.beyond.features.maps import Basket as Basket
from rmc_lib.beyond.features.maps import GeometricLevel as GeometricLevel
from rmc_lib.beyond.features.maps import Joined as Joined
from rmc_lib.beyond.features.maps import Logs as Logs
from rmc_lib.beyond.features.maps import Ordered as Ordered
from rmc_lib.beyond.features.maps import Reward as Reward
from rmc_lib.beyond.features.maps import State as State
from rmc_lib.beyond.features.outlook import Outlook as Outlook
from rmc_lib.beyond.features.radial import RadialBasis as RadialBasis
from rmc_lib.beyond.features.regressor import Regressor as Regressor
from rmc_lib.beyond.features.spread import Spread as Spread
from rmc_lib.beyond.features.suggest import suggest_features as suggest_features
from rmc_lib.beyond.features.widened_sites import Probabilistic as Probabilistic
from rmc_lib.beyond.levels.ledger import intrinsic_value as intrinsic_value
from rmc_lib.beyond.models.gaussian import HullWhite as HullWhite
from rmc_lib.beyond.models.gaussian import MeanReverting as MeanReverting
from rmc_lib.beyond.models.heston import Heston as Heston
from rmc_lib.beyond.models.merton import Merton as Merton
from rmc_lib.beyond.models.scenarios import Scenarios as Scenarios
from rmc_lib.beyond.payoffs.formula import Formula as Formula
from rmc_lib.beyond.payoffs.geometric import GeometricPut as GeometricPut
from rmc_lib.beyond.payoffs.memory import Asian as Asian
from rmc_lib.beyond.payoffs.memory import KnockIn as KnockIn
from rmc_lib.beyond.payoffs.memory import KnockOut as KnockOut
from rmc_lib.beyond.payoffs.swaption import Swaption as Swaption
from rmc_lib.beyond.payoffs.volumes import Storage as Storage
from rmc_lib.beyond.payoffs.volumes import Swing as Swing
from rmc_lib.beyond.validation import validate as _validate
from rmc_lib.designs.acquisition import ZC as ZC
from rmc_lib.designs.acquisition import ZCSUR as ZCSUR
from rmc_lib.designs.space_filling import LHS as LHS
from rmc_lib.designs.space_filling import Box as Box
from rmc_lib.designs.space_filling import GivenSites as GivenSites
from rmc_lib.designs.space_filling import Grid as Grid
from rmc_lib.designs.space_filling import Halton as Halton
from rmc_lib.designs.space_filling import MeanAtMost as MeanAtMost
from rmc_lib.designs.space_filling import Sobol as Sobol
from rmc_lib.kriging.kernels import Gaussian as Gaussian
from rmc_lib.kriging.kernels import Kernel as Kernel
from rmc_lib.kriging.kernels import Matern32 as Matern32
from rmc_lib.kriging.kernels import Matern52 as Matern52
from rmc_lib.kriging.kriging import Kriging as Kriging
from rmc_lib.kriging.trends import ConstantTrend as ConstantTrend
from rmc_lib.kriging.trends import LinearTrend as LinearTrend
from rmc_lib.kriging.trends import ZeroTrend as ZeroTrend
from rmc_lib.lsmc.cells import BouchardWarin as BouchardWarin
from rmc_lib.lsmc.polynomial import Polynomial as Polynomial
from rmc_lib.lsmc.splines import NaturalSpline as NaturalSpline
from rmc_lib.lsmc.splines import ThinPlateSpline as ThinPlateSpline
from rmc_lib.pricing.american import american as american
from rmc_lib.pricing.auto import Auto as Auto
from rmc_lib.pricing.batched import Batched as Batched
from rmc_lib.pricing.implied import implied as implied
from rmc_lib.pricing.least_squares import LongstaffSchwartz as LongstaffSchwartz
from rmc_lib.pricing.least_squares import TsitsiklisVanRoy as TsitsiklisVanRoy
from rmc_lib.pricing.policy import Policy as Policy
from rmc_lib.pricing.sequential import Sequential as Sequential
from rmc_lib.pricing.solve import european as european
from rmc_lib.pricing.solve import in_sample as in_sample
from rmc_lib.pricing.solve import load as load
from rmc_lib.pricing.solve import solve as solve
from rmc_lib.simulator.exp_ou import ExpOUVol as ExpOUVol
from rmc_lib.simulator.gbm import GBM as GBM
from rmc_lib.simulator.lognormal import Lognormal as Lognormal
from rmc_lib.simulator.paths import simulate as simulate
from rmc_lib.simulator.payoff_adapter import BoundPayoff as BoundPayoff
from rmc_lib.simulator.payoffs import Call as Call
from rmc_lib.simulator.payoffs import MaxCall as MaxCall
from rmc_lib.simulator.payoffs import MinPut as MinPut
from rmc_lib.simulator.payoffs import Put as Put
from rmc_lib.simulator.problem import Problem as Problem
from rmc_lib.simulator.quadrature import quadrature as quadrature
from rmc_lib.support.curves import Curve as Curve
from rmc_lib.support.estimate import Estimate as Estimate
from rmc_lib.support.exports import exported
from rmc_lib.support.records import stored as stored
from rmc_lib.support.threads import threads as threads

# The paper's folders know nothing of `beyond`, so its trial run of a new problem is added here.
Problem.validators.append(_validate)

__all__ = exported(globals())
