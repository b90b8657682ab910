"""Many runs: in parallel, resumed, and keyed by their settings and code."""

import shutil
from dataclasses import replace

import pytest
from helpers import Flat, put

import rmc_lib as rmc
from rmc_lib.support.folders import PACKAGE
from rmc_lib.tools.notebook import runs
from rmc_lib.tools.notebook.runs import cache_folder, code_key, settings_key, solve_once
from rmc_lib.tools.notebook.trial import Trial, price_trial

METHOD = rmc.Batched(rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(), 20, 50)
TRIALS = [Trial(put(n_dates=5), METHOD, 1, run, 2000, 2000) for run in range(4)]


def prices(workers=1):
    return [result["prices"] for result in runs.run_all(price_trial, TRIALS, workers)]


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the runs that are computed in this process."""
    seen, work = [], runs._work
    monkeypatch.setattr(runs, "_work", lambda *given: seen.append(given[1]) or work(*given))
    return seen


@pytest.mark.slow
def test_one_worker_and_two_give_the_same_distinct_prices():
    alone = prices(1)
    shutil.rmtree(cache_folder())
    assert prices(2) == alone
    assert len({run[0][0] for run in alone}) == 4


def test_an_interrupted_job_resumes(computed, monkeypatch):
    whole = prices()
    shutil.rmtree(cache_folder())
    remember = runs.remember

    def die_after_two(key, result):
        remember(key, result)
        if len(list(cache_folder().iterdir())) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(runs, "remember", die_after_two)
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
        ("pricing/migrations.py", "- problem.reward", "+ problem.reward", True),
        ("beyond/models/heston.py", "psi <= 1.5", "psi <= 1.6", True),
        ("tools/notebook/trial.py", "_KEPT = 4", "_KEPT = 5", True),
        ("tools/plots/style.py", "#0072B2", "#000000", False),
    ],
)
@pytest.mark.quick_cases(1)
def test_only_changed_numerics_change_the_key(file, old, new, changes, tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    source = (copy / file).read_text("utf-8")
    assert old in source
    (copy / file).write_text(source.replace(old, new), "utf-8")
    assert (code_key(copy) != code_key()) == changes


def test_a_file_at_any_depth_is_in_the_key(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    (deep := copy / "beyond" / "models" / "new" / "tools" / "model.py").parent.mkdir(parents=True)
    deep.write_text("vol = 0.2")
    assert code_key(copy) != code_key()


def test_a_worker_with_other_code_refuses():
    with pytest.raises(RuntimeError, match="another version"):
        runs._work(price_trial, 0, TRIALS[0], "other code")


def test_runs_go_on_if_the_cache_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("RMC_CACHE", str(tmp_path / "a file" / "cache"))
    method = rmc.LongstaffSchwartz(n_paths=200)
    assert len(solve_once(put(n_dates=3), method).rules) == 2
    (result,) = runs.run_all(price_trial, [Trial(put(n_dates=3), method, 1, 0)], workers=1)
    assert result["simulations"] == 600
