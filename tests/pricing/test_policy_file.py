"""Saving and loading, and files that are damaged or foreign."""

import io
import json

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, put, solved
from sklearn.linear_model import Ridge

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

SHORT = put(n_dates=4)
BOX = rmc.Box(25, 40)
MANY = rmc.GBM([90] * 6, 0.05, np.linspace(0.1, 0.35, 6), 0.1, 0.4)


def assert_same(first, second):
    for control in (False, True):
        assert first.price(5000, control=control).value == second.price(5000, control=control).value
    states, date = rmc.simulate(first.problem, 500).states[0], first.problem.dates[0]
    np.testing.assert_array_equal(
        *(p.timing_value(date, states, warn=False) for p in (first, second))
    )
    assert first.diagnostics(200).equals(second.diagnostics(200))
    assert (first.choices, first.n_simulations) == (second.choices, second.n_simulations)


@pytest.fixture
def saved(tmp_path):
    solved(SHORT).save(tmp_path / "put.npz")
    return tmp_path / "put.npz"


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (SHORT, QUICK),
        (put(spot=4000, n_dates=3), QUICK),
        (rmc.Problem(SHORT.model, rmc.Put(40), dates=[0, 0.5, 1]), QUICK),
        (SHORT, rmc.Batched(rmc.LHS(BOX), rmc.Kriging(rmc.Matern32(4, product=True)), 30, 4)),
        (SHORT, rmc.Batched(rmc.Grid(BOX), rmc.NaturalSpline(), 6)),
        (rmc.Problem(MANY, rmc.MaxCall(100), 1, 3), QUICK),
        (rmc.Problem(MANY, rmc.Put(100), 1, 3), QUICK),
        (case("geometric_put_5d").problem, rmc.LongstaffSchwartz(rmc.BouchardWarin(2), 5000)),
        (case("heston_put").problem, rmc.LongstaffSchwartz(rmc.Polynomial(2, True), 5000)),
        (rmc.Problem(rmc.ExpOUVol(90, -1, 0.1, 1, -2, 1, -0.3), rmc.Put(100), 1, 3), QUICK),
    ],
)
@pytest.mark.quick_cases(4)
def test_a_loaded_policy_is_identical(problem, method, tmp_path):
    policy = rmc.solve(problem, method, seed=3)
    policy.save(tmp_path / "any name")
    assert_same(policy, rmc.load(tmp_path / "any name"))


def test_a_hedge_for_an_own_payoff_on_many_assets_is_kept(tmp_path):
    problem = rmc.Problem(MANY, lambda s: s[:, 0] - s[:, 1], 1, 2)
    policy = rmc.solve(problem, QUICK)
    policy.save(tmp_path / "spread.npz")
    assert_same(policy, rmc.load(tmp_path / "spread.npz", problem))


def test_own_parts_are_passed_to_load(tmp_path):
    def problem(strike=40, vol=0.2):
        return rmc.Problem(OwnGBM(vol=vol), lambda s: strike - s[:, 0], 1, 3)

    policy, path = rmc.solve(problem(), QUICK), tmp_path / "own.npz"
    policy.save(path)
    assert_same(policy, rmc.load(path, problem()))
    with pytest.raises(ValueError, match=r"your own model and payoff.*load\(path, problem\)"):
        rmc.load(path)
    for other, part in ((problem(strike=41), "payoff"), (problem(vol=0.3), "vol")):
        with pytest.raises(ValueError, match=f"differs .* in its {part}"):
            rmc.load(path, other)


def test_a_failed_save_leaves_the_old_file_whole(saved):
    before = saved.read_bytes()
    with pytest.raises(TypeError, match=r"cannot be saved.*Ridge"):
        rmc.solve(SHORT, rmc.Batched(rmc.LHS(BOX), rmc.Regressor(Ridge()))).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    whole = saved.read_bytes()
    saved.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        rmc.load(saved)


def test_foreign_files(saved):
    archives = [io.BytesIO(), io.BytesIO()]
    np.savez(archives[0], prices=np.ones(3))
    np.savez(archives[1], header=np.array([{"needs": "pickle"}]))
    for content in (b"spot,price\n", *(archive.getvalue() for archive in archives)):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="not a policy file"):
            rmc.load(saved)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 10}, "version 10, newer"),
        ({"policy": {"type": "eval", "fields": {}}}, "damaged"),
    ],
)
def test_newer_and_altered_files(saved, change, words):
    with np.load(saved) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes()) | change
    np.savez(saved, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    with pytest.raises(ValueError, match=words):
        rmc.load(saved)


def test_a_file_from_a_big_endian_machine_opens(put_policy, tmp_path):
    put_policy.save(tmp_path / "little.npz")
    with np.load(tmp_path / "little.npz") as file:
        swapped = {name: x.astype(x.dtype.newbyteorder(">")) for name, x in file.items()}
    np.savez(tmp_path / "big.npz", **swapped)
    assert rmc.load(tmp_path / "big.npz").price(2000).value == put_policy.price(2000).value
