"""What each plot draws."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, put, solved

import rmc_lib as rmc
from benchmarks.contracts import max_call
from rmc_lib import plots
from rmc_lib.tools.contracts.cases import case

CALL = rmc.Problem(put().model, rmc.Call(40), 1, 5)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_the_drawn_boundary_is_the_true_one(put_policy, put_truth, ax):
    dates, prices = plots.exercise_boundary(put_policy, ax, span=(32, 42)).lines[0].get_data()
    np.testing.assert_allclose(dates, put().dates)
    gaps = [
        put_truth.timing_value(date, [price]) for date, price in zip(dates, prices, strict=True)
    ]
    assert np.abs(gaps).max() < 0.02


def test_a_call_without_dividends_has_a_boundary_only_at_maturity(ax):
    dates, _ = plots.exercise_boundary(solved(CALL), ax).lines[0].get_data()
    assert dates.tolist() == [1.0]


@pytest.mark.parametrize("draw", [plots.exercise_boundary, plots.exercise_times, plots.uncertainty])
@pytest.mark.parametrize(
    "problem",
    [CALL, put(n_dates=1), put(spot=4000), put(vol=0), max_call(3, 90), case("heston_put").problem],
)
@pytest.mark.quick_cases(3)
def test_policy_plots_draw_on_the_given_axes(draw, problem, ax):
    assert draw(solved(problem), ax) is ax
    ax.figure.canvas.draw()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.parametrize("name", ["timing_value", "posterior_sd", "local_loss"])
def test_curves_show_the_policys_numbers(name, put_policy, ax):
    x, y = getattr(plots, name)(put_policy, 0.6, ax).lines[0].get_data()
    np.testing.assert_array_equal(
        y, getattr(put_policy, name.replace("posterior", "timing"))(0.6, x, warn=False)
    )


def test_the_region_of_a_max_call_leaves_out_the_diagonal(ax):
    policy = rmc.solve(max_call(2, 90), QUICK)
    stop = plots.exercise_region(policy, 2, ax, spans=((50, 150),) * 2).collections[0].get_array()
    assert stop[0, -1]
    assert stop[-1, 0]
    assert not stop.diagonal().any()


def test_labels_are_never_read_as_formulas(ax):
    table = pd.DataFrame({"x": [1, 2], "y": [3, 4], "name": ["$\\nonsense{$"] * 2})
    plots.curves(table, "x", "y", ax, by=["name"]).figure.canvas.draw()
    assert "nonsense" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    "name", ["asian", "knock_in", "must_stop", "cash_put", "swing_monthly", "scenarios"]
)
@pytest.mark.quick_cases(2)
def test_general_problems_show_a_boundary(name, ax):
    if name == "scenarios":
        paths = rmc.simulate(put(n_dates=6), 4000).states.transpose(1, 0, 2)
        problem = rmc.Problem(rmc.Scenarios(paths, 0.06), rmc.Put(40), 1, 6)
    else:
        problem = replace(case(name).problem, n_dates=8, dates=None)
    policy = rmc.solve(problem, QUICK)
    lines = plots.exercise_boundary(policy, ax).lines
    assert len(lines) == problem.rights
    assert all(len(line.get_xdata()) > 1 for line in lines)
    for draw in (plots.uncertainty, plots.exercise_times):
        draw(policy).figure.canvas.draw()
    plots.timing_value(policy, problem.dates[3])
    if problem.dim > 1:
        region = plots.exercise_region(policy, problem.dates[5])
        assert region.collections[0].get_array().any()
        assert region.get_ylabel() in ("Average", "Barrier hit")


STORE = rmc.Problem(rmc.MeanReverting(20, 0, 4, 0.7), rmc.Storage(4, 1, 2, end=0), 1, 8)


def test_the_drawn_moves_are_the_policy_s_and_dead_ends_are_blank(ax):
    policy = rmc.solve(STORE, QUICK)
    moves = plots.action(policy, 0.5, ax, span=(12, 32)).collections[0].get_array()
    assert moves[2, [0, -1]].tolist() == [1, -2] and not np.ma.is_masked(moves)
    last = plots.action(policy, 1, ax).collections[1].get_array()
    assert last[:, 0].tolist() == [0, -1, -2, None, None]


def test_the_drawn_level_is_the_median(ax):
    policy = rmc.solve(STORE, QUICK)
    median = plots.levels(policy, ax, n_paths=301).lines[0].get_ydata()
    assert median.tolist() == np.median(policy.simulate_levels(301), axis=1).tolist()


def test_an_exposure_profile_has_a_negative_side_only_if_there_is_one(ax):
    table = pd.DataFrame({"epe": [2, 1], "ene": [0, 0], "pfe": [5, 4]}, index=[0.5, 1])
    drawn = [line.get_ydata().tolist() for line in plots.exposure(table, ax).lines[:-1]]
    assert drawn == [[5, 4], [2, 1]]
    assert plots.exposure(table.assign(ene=-1), ax).lines[-2].get_ydata().tolist() == [-1, -1]
