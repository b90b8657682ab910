import csv
import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import Flat, put

import rmc_lib as rmc
from rmc_lib.contracts.cases import case
from rmc_lib.notebook import runner
from rmc_lib.notebook.cache import cache_folder, solve_once
from rmc_lib.notebook.comparison import Row, compare
from rmc_lib.notebook.keys import PACKAGE, code_key, settings_key
from rmc_lib.notebook.text import csv_table
from rmc_lib.notebook.trial import Trial, price_trial

METHOD = rmc.Batched(rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(), 20, 50)
TRIALS = [Trial(put(n_dates=5), METHOD, 1, run, 2000, 2000) for run in range(4)]


def prices(workers=1):
    return [result["prices"] for result in runner.run_all(price_trial, TRIALS, workers)]


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the runs that are computed in this process."""
    seen, work = [], runner._work
    monkeypatch.setattr(runner, "_work", lambda *given: seen.append(given[1]) or work(*given))
    return seen


def test_one_worker_and_two_give_the_same_distinct_prices():
    alone = prices(1)
    shutil.rmtree(cache_folder())
    assert prices(2) == alone
    assert len({run[0][0] for run in alone}) == 4


def test_an_interrupted_job_resumes(computed, monkeypatch):
    whole = prices()
    shutil.rmtree(cache_folder())
    remember = runner.remember

    def die_after_two(key, result):
        remember(key, result)
        if len(list(cache_folder().iterdir())) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(runner, "remember", die_after_two)
    with pytest.raises(KeyboardInterrupt):
        prices()
    computed.clear()
    assert prices() == whole
    assert computed == [2, 3]


@pytest.mark.parametrize(
    "damage", [lambda text: text[:40], lambda text: text.replace("[[2.", "[[3."), lambda text: "[]"]
)
def test_a_damaged_result_is_computed_again(computed, damage):
    whole = prices()
    path = cache_folder() / f"{settings_key([price_trial, TRIALS[1]])}.json"
    path.write_text(damage(path.read_text()))
    assert prices() == whole
    assert computed == [0, 1, 2, 3, 1]


def test_a_damaged_policy_is_fitted_again():
    first = solve_once(put(n_dates=3), METHOD)
    assert solve_once(put(n_dates=3), METHOD).seconds == first.seconds
    (path,) = cache_folder().iterdir()
    path.write_bytes(path.read_bytes()[:500])
    assert solve_once(put(n_dates=3), METHOD).price(1000).value == first.price(1000).value


def test_every_setting_is_in_the_key():
    trial = TRIALS[0]
    variants = [
        trial,
        replace(trial, seed=2),
        replace(trial, problem=put(n_dates=5, vol=0.2 + 1e-12)),
        replace(trial, method=replace(METHOD, design=rmc.Sobol(rmc.Box(25, 40)))),
        replace(trial, method=replace(METHOD, emulator=rmc.Kriging(rmc.Matern32()))),
    ]
    assert len({settings_key(variant) for variant in variants} - {None}) == len(variants)
    assert settings_key(replace(trial, problem=put(n_dates=5))) == settings_key(trial)
    assert settings_key(replace(METHOD, emulator=Flat(0.0))) is None


@pytest.mark.parametrize(
    ("file", "old", "new", "changes"),
    [
        ("kriging/linear_system.py", "1e-10", "1e-11", True),
        ("kriging/linear_system.py", "factorised", "reworded", False),
        ("plots/style.py", "#0072B2", "#000000", False),
    ],
)
def test_only_changed_numerics_change_the_key(file, old, new, changes, tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    source = (copy / file).read_text("utf-8")
    assert old in source
    (copy / file).write_text(source.replace(old, new), "utf-8")
    assert (code_key(copy) != code_key()) == changes


def test_a_worker_with_other_code_refuses():
    with pytest.raises(RuntimeError, match="another version"):
        runner._work(price_trial, 0, TRIALS[0], "other code")


def test_a_comparison_shows_the_printed_value_only_at_the_papers_settings():
    known = case("max_call_2d")
    methods = [rmc.LongstaffSchwartz(n_paths=n) for n in (50_000, 5000)]
    rows = [Row(known, "LSMC polynomial", method) for method in methods]
    table = compare(rows, runs=2, seed=1, n_test=5000, n_fresh=5000, table="table_4", workers=1)
    np.testing.assert_array_equal(table.paper_value, [7.93, np.nan])
    assert table.simulations.tolist() == [450_000, 45_000]
    assert (table.shortfall_pct > -4 * table.shortfall_stderr_pct).all()


def test_text_in_a_csv_stays_text():
    cells = ["=1+1", "@SUM(A1)", "-2+3", 'a,"b"\nc', -0.5, None]
    _, row = csv.reader(io.StringIO(csv_table(range(6), [cells])))
    assert row == ["'=1+1", "'@SUM(A1)", "'-2+3", 'a,"b"\nc', "-0.5", ""]
