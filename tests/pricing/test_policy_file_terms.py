"""Saving time, memory, rights and a user's own parts; and files that are too large."""

import io
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

ROUGH = rmc.Auto(0.02)


def short(name):
    return replace(case(name).problem, n_dates=6, dates=None)


@pytest.mark.parametrize(
    "name",
    ["curves", "cash_put", "rising_strike", "must_stop", "merton", "asian", "knock_in", "swing"],
)
@pytest.mark.quick_cases(2)
def test_a_general_policy_comes_back_whole(name, tmp_path):
    (policy := rmc.solve(short(name), ROUGH)).save(tmp_path / "policy.npz")
    again = rmc.load(tmp_path / "policy.npz")
    assert again.problem.describe() == policy.problem.describe()
    assert again.price(3000).value == policy.price(3000).value


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("knock_in", {"payoff": rmc.KnockIn(rmc.Put(45), below=34)}),
        ("swing", {"wait": 0.4}),
        ("must_stop", {"must_stop": False}),
        ("rising_strike", {"payoff": rmc.Formula("S - 100 * exp(0.4)")}),
        ("cash_put", {"model": rmc.GBM(100, 0.05, 0.25)}),
        ("curves", {"model": rmc.GBM(100, rmc.Curve({1: 0.02, 2: 0.06}), 0.2)}),
    ],
)
def test_another_contract_is_refused(name, change, tmp_path):
    rmc.solve(problem := short(name), ROUGH).save(tmp_path / "policy.npz")
    with pytest.raises(ValueError, match="differs"):
        rmc.load(tmp_path / "policy.npz", replace(problem, **change))


def test_a_users_dataclass_can_be_stored(tmp_path):
    @rmc.stored
    @dataclass(frozen=True)
    class Marked(OwnGBM):
        pass

    (policy := rmc.solve(replace(put(n_dates=3), model=Marked(38)), ROUGH)).save(tmp_path / "a.npz")
    assert rmc.load(tmp_path / "a.npz").price(3000).value == policy.price(3000).value


def test_a_policy_on_given_paths_loads_beside_them(tmp_path):
    paths = rmc.simulate(put(n_dates=3), 2000).states.transpose(1, 0, 2)
    problem = rmc.Problem(rmc.Scenarios(paths, 0.06), rmc.Put(40), 1, 3)
    (policy := rmc.solve(problem)).save(tmp_path / "a.npz")
    assert rmc.load(tmp_path / "a.npz", problem).price().value == policy.price().value


@pytest.mark.parametrize(("declared", "size"), [(10**14, 0), (5 * 10**6, 40 * 10**6)])
def test_an_oversized_entry_is_refused(declared, size, tmp_path):
    rmc.solve(put(n_dates=2), ROUGH).save(path := tmp_path / "a.npz")
    header = {"descr": "<f8", "fortran_order": False, "shape": (declared,)}
    np.lib.format.write_array_header_1_0(entry := io.BytesIO(), header)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("extra.npy", entry.getvalue() + bytes(size))
    with pytest.raises(ValueError, match="above the limit"):
        rmc.load(path)


@pytest.mark.parametrize("method", [QUICK, rmc.LongstaffSchwartz(n_paths=200, control=True)])
@pytest.mark.quick_cases(1)
def test_a_loaded_policy_has_the_same_values(method, tmp_path):
    """The default solver's own values are kept. Another method's control knows only the best."""
    policy = rmc.solve(replace(put(n_dates=3), rights=2), method)
    policy.save(tmp_path / "rights.npz")
    renamed = replace(policy, choices={})
    states = [[36.0], [41.0]]
    for other in (rmc.load(tmp_path / "rights.npz"), renamed):
        np.testing.assert_array_equal(other.value(1 / 3, states), policy.value(1 / 3, states))
