"""American exercise, income, rates and volumes in contract files."""

import json

import numpy as np
import pytest
from helpers import ROOT, assert_earns, put

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.pricing import american
from rmc_lib.tools.commands.cli import main
from rmc_lib.tools.contracts.contract import read_contract
from rmc_lib.tools.contracts.quote import quote


@pytest.fixture
def edited(tmp_path):
    """A shipped file without some of its terms, and with more lines."""

    def write(name, more="", without=()):
        lines = (ROOT / "notebooks" / "contracts" / f"{name}.yaml").read_text().splitlines()
        kept = [line for line in lines if line.partition(":")[0] not in without]
        (path := tmp_path / "contract.yaml").write_text("\n".join([*kept, more]))
        return path

    return write


def priced(path, capsys):
    assert main(["price", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("plant", 253.485), ("swaption", 455.30), ("g2_swaption", 20.102), ("volume_swing", 65.324)],
)
@pytest.mark.quick_cases(1)
def test_a_shipped_file_reaches_its_true_price(name, truth, edited):
    policy = rmc.solve(read_contract(edited(name)).problem, effort=0.2)
    assert_earns(policy.price(20_000), truth, 0.001)


@pytest.mark.slow
def test_a_store_s_quote_has_its_intrinsic_value(edited, capsys):
    record = priced(edited("storage", "effort: 0.3\nn_paths: 2000\ngreeks: no"), capsys)
    assert_earns(rmc.Estimate(**record["price"]), 124.849, 0.001)
    # Buy in the last 20 cheap weeks, and sell in the first 10 dear ones.
    discounts = np.exp(-0.05 * np.arange(53) / 52)
    best = 2 * 23.9 * discounts[27:37].sum() - 20.1 * discounts[7:27].sum()
    assert record["intrinsic"]["value"] == pytest.approx(best)


@pytest.mark.slow
def test_an_american_quote_is_an_estimate_with_no_bound(edited, capsys):
    record = priced(edited("american", "effort: 0.1\nn_paths: 5000\ngreeks: no"), capsys)
    assert_earns(rmc.Estimate(**record["price"]), 2.31957)
    assert record["upper_bound"] is None and "not a bound" in record["note"]


def test_a_dividend_on_an_exercise_date_is_noted_and_theta_is_given(edited, capsys):
    quick = "effort: 0.1\nn_paths: 2000\nupper_bound: no\n"
    record = priced(edited("cash_call", f"{quick}dates: [0.3, 1]", ["n_dates"]), capsys)
    assert "falls on the exercise date 0.3" in record["note"] and record["theta"]["value"] < 0
    assert "note" not in priced(edited("cash_call", f"{quick}n_dates: 2", ["n_dates"]), capsys)


def test_dates_may_begin_at_a_first_date(edited):
    problem = read_contract(edited("storage", "first_date: 0\nn_dates: 101", ["n_dates"])).problem
    np.testing.assert_allclose(problem.dates, np.arange(101) / 100)


def test_numbers_make_a_ratchet_and_tenors_a_curve(edited):
    terms = "inject: {0: 2, 10: 1}\nwithdraw: {6M: 0, 1Y: 2}"
    store = read_contract(edited("storage", terms, ["inject", "withdraw"])).problem.payoff
    early, late = (store.moves(np.arange(21.0)[:, None], t) for t in (0.2, 0.8))
    assert np.nanmax(early, axis=1)[[5, 15]].tolist() == [7, 16]
    assert (np.nanmin(early[5]), np.nanmin(late[5])) == (5, 3)


@pytest.mark.parametrize("name", ["rate", "vol", "zero_rates", "cash_dividends"])
def test_a_curve_may_be_a_list_of_dashes_and_a_file_may_close_with_three(name, edited):
    texts = f"{name}: {{0.5: 0.02, 2: 0.06}}", f"{name}:\n  - 0.5: 0.02\n  - 2: 0.06\n---\n"
    without = [name, "rate"] if name == "zero_rates" else [name]
    braces, dashes = (read_contract(edited("put", text, without)).problem for text in texts)
    assert repr(dashes) == repr(braces) and dashes.n_assets == 1


def test_notice_vol_curves_periods_minimum_levels_and_late_american_exercise(edited):
    swaption = read_contract(edited("swaption", "start: 1Y\nvol: {2: 1%, 9: 2%}", ["vol"])).problem
    assert (swaption.payoff.start, swaption.model.vol(3)) == ("1Y", 0.02)
    terms = "forward: {2027Q1: 20, 2027-04: 24}\ntoday: 2027-01-01\n"
    terms += "maturity: 4M\nminimum: {1M: 0, 1Y: 2}"
    store = read_contract(edited("storage", terms, ["forward", "maturity", "end"])).problem
    assert [store.model.mean_price(day / 365) for day in (89, 90)] == [20, 24]
    assert store.payoff.minimum([0.08, 0.09]).tolist() == [0, 2]
    assert read_contract(edited("american", "first_date: 6M")).problem.dates[0] == 0.5
    assert read_contract(edited("volume_swing", "total: [6, .inf]", ["total"])).problem.switching


def test_a_formula_may_have_a_word_processor_s_minus(edited):
    problem = read_contract(edited("plant", "income: S \u2013 90", ["income"])).problem
    assert earnings(problem, 0, np.array([[100.0]])) == 10


@pytest.mark.parametrize(
    ("name", "more", "without", "cause"),
    [
        ("swaption", "", ["strike"], "Swaption needs strike"),
        ("swaption", "", ["vol"], "HullWhite needs vol"),
        ("swaption", "spot: 1", [], "HullWhite has no spot"),
        ("swaption", "knock_out_above: 1", [], "cannot have an average or a barrier"),
        ("storage", "", ["withdraw"], "Storage needs withdraw"),
        ("storage", "strike: 20", [], "has no strike"),
        ("storage", "most: 3", [], "most belongs to a Swing, but this is a Storage"),
        ("storage", "exercise: american", ["n_dates"], "volumes are per date"),
        ("storage", "first_date: 2", [], "first_date must be at least 0"),
        ("volume_swing", "total: [190, 200]", ["total"], "0 to 186"),
        ("put", "capacity: 3", [], "capacity belongs to a Storage, but this is a Put"),
        ("put", "rebate: 3", [], "a rebate needs knock_out"),
        ("put", "strike: -3", ["strike"], "strike"),
        ("put", "start: 1", [], "start belongs to a Storage or a Swaption"),
        ("storage", "inject: 5%", ["inject"], "inject is 5%, but it is an amount"),
        ("put", "strike: 105%", ["strike"], "not a share of spot"),
        ("put", "spot: 1e308", ["spot"], "spot is too large"),
        ("merton", "rate: 1e20", ["rate"], "rate is a fraction"),
        ("put", "rate: {1: 0,02, 2: 0,06}", ["rate"], "0,02 has a comma"),
        ("put", "rate: {0,5: 0.02, 2: 0.06}", ["rate"], "0,5 has a comma"),
        ("put", "spot:", ["spot"], "spot has no value"),
        ("put", '"": 3', [], "a name must come before"),
        ("put", "---\nspot: 36", [], "2 documents"),
        ("storage", "forward: {2027-04: 20, 2027-06: 30}", ["forward"], "must follow each other"),
        ("put", "exercise: asian", [], "unknown exercise"),
    ],
)
def test_a_mistake_is_named(name, more, without, cause, edited):
    with pytest.raises(ValueError, match=cause):
        read_contract(edited(name, more, without))


@pytest.mark.slow
def test_an_american_quote_fits_each_schedule_once(monkeypatch):
    fitted = []

    def solve(problem, seed, effort=None):
        fitted.append(problem.n_dates)
        return rmc.solve(problem, seed=seed, effort=0.02)

    monkeypatch.setattr(american, "solve", solve)
    policy = solve(american.dense(put(spot=20)), seed=0)
    found = quote(policy, 1000, greeks=False, american=True)
    assert fitted == [57, 15, 29]
    assert found.american and found.price.value == pytest.approx(20)
