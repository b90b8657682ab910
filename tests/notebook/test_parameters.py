import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib.contracts.user_file import read_mapping
from rmc_lib.notebook.checks import against_full_size


@pytest.mark.parametrize(
    ("reader", "typed", "meant"),
    [
        (nb.numbers, "[36, 40]", [36.0, 40.0]),
        (nb.numbers, "(36,40)", [36.0, 40.0]),
        (nb.numbers, "[[1, 30%], [0.3, 1]]", [[1.0, 0.3], [0.3, 1.0]]),
        (nb.numbers, np.array([36, 40]), [36.0, 40.0]),
        (nb.flag, "false", False),
        (nb.flag, "Yes", True),
        (nb.count, "1e5", 100_000),
        (nb.count, 1e5, 100_000),
        (nb.count, "100_000", 100_000),
        (nb.count, "010", 10),
        (nb.number, "6%", 0.06),
        (nb.number, " 6 % ", 0.06),
        (nb.number, "\u22120.5", -0.5),
        (nb.number, "50/250", 0.2),
        (nb.optional(nb.count), "None", None),
        (nb.list_of(nb.count), 20, [20]),
        (nb.kernel_name, "Matérn-5/2", "Matern52"),
    ],
)
def test_values_as_people_type_them(reader, typed, meant):
    assert repr(reader("x", typed)) == repr(meant)


@pytest.mark.parametrize(
    ("reader", "typed", "words"),
    [
        (nb.count, 2.5, "whole number"),
        (nb.count, True, "True"),
        (nb.count, "100,000", "comma"),
        (nb.numbers, "0,2", "comma"),
        (nb.numbers, "[0,2]", "comma"),
        (nb.numbers, "[36,5, 40]", "comma"),
        (nb.numbers, "[10,000]", "comma"),
        (nb.numbers, "[36, 40", "line 1"),
        (nb.number, "nan", "must be a number"),
        (nb.number, "1e999", "finite"),
        (nb.number, "1/0", "must be a number"),
        (nb.flag, "maybe", "true or false"),
        (nb.kernel_name, "gausian", "nearest is 'Gaussian'"),
        (nb.path_count, "1e12", "above the limit"),
    ],
)
def test_refusals_name_the_parameter_and_the_cause(reader, typed, words):
    with pytest.raises(ValueError, match=words) as caught:
        reader("my_setting", typed)
    assert "my_setting" in str(caught.value)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_printed_number_reads_back(value):
    assert nb.number("x", repr(value)) == value


CLEAN = "# Größe\nspot: [36, 40]\nrate: 6%\ngrid:\n  n_paths: 1e5\n"


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("Größe", "看跌期权").replace("6%", "6% # 利率").encode("gbk"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("n_paths", "N paths").encode(),
    ],
)
def test_files_as_people_save_them(raw, tmp_path):
    (path := tmp_path / "sweep.yaml").write_bytes(raw)
    assert read_mapping(path) == {"spot": ["36", "40"], "rate": "6%", "grid": {"n_paths": "1e5"}}


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"", "nothing"),
        (b"spot:36", "space after each colon"),
        (b"spot: 36\nSpot: 40", "line 2: 'spot' is given twice"),
        (b"a: 1\nspot: [36\n", "line 3"),
        ("a: 1\nlabel: Größe".encode("cp1252"), "line 2.*save the file as UTF-8"),
        (b"a: &x [1, 2]\nb: [*x, *x]", "alias"),
        (b"a: " + b"[" * 5000, "not YAML"),
    ],
)
def test_faulty_files_are_explained(raw, words, tmp_path):
    (path := tmp_path / "sweep.yaml").write_bytes(raw)
    with pytest.raises(ValueError, match=words):
        read_mapping(path)


@pytest.fixture
def contract(tmp_path):
    """Makes the pricing notebook's job, as if papermill had injected the keywords."""
    cells = json.loads((ROOT / "notebooks/tutorials/price_your_option.ipynb").read_bytes())["cells"]
    (source,) = ("".join(c["source"]) for c in cells if c["metadata"].get("tags") == ["parameters"])

    def make(**injected):
        cell = "# Parameters\n" + "".join(f"{name} = {v!r}\n" for name, v in injected.items())
        namespace = {"_ih": [source, cell]}
        exec(f"{source}\n{cell}", namespace)
        return nb.Job("item", namespace | {"output": tmp_path}, **nb.CONTRACT)

    return make


@pytest.mark.filterwarnings("ignore:the contract does not state")
def test_contracts_from_parameters(contract):
    two = nb.make_problem(contract(spot="[36, 40]", payoff="max-call", dates="[0.5, 2]"))
    assert (two.dim, two.payoff, two.maturity) == (2, rmc.MaxCall(40), 2)
    assert nb.make_problem(contract(maturity=2, dates_per_year=50)).n_dates == 100
    heston = read_mapping(ROOT / "notebooks/contracts/heston_put.yaml")
    assert (
        nb.make_problem(contract(**heston)).model == nb.case("heston_put_low_feller").problem.model
    )
    with pytest.warns(UserWarning, match="vol is a fraction"):
        nb.make_problem(contract(vol="20"))


@pytest.mark.parametrize(
    ("injected", "words"),
    [
        ({"strke": 40}, "unknown parameter 'strke'; the nearest is 'strike'"),
        ({"model": "Heston"}, "Heston needs variance"),
        ({"model": "Heston", "vol": 0.3}, "Heston has no vol"),
        ({"variance": 0.04}, "GBM has no variance"),
        ({"dates": [1, 2], "maturity": 3}, "disagrees"),
        ({"dates_per_year": 12, "n_dates": 5}, "only one"),
    ],
)
def test_no_parameter_is_silently_dropped(contract, injected, words):
    with pytest.raises(ValueError, match=words):
        nb.make_problem(contract(**injected))


def test_a_job_writes_its_table_and_the_manifest(contract, tmp_path):
    contract(seed=7).save_table(pd.DataFrame({"value": [2.5, np.nan], "note": ["a|b", "c"]}))
    assert (tmp_path / "item.csv").read_text() == "value,note\n2.5,a|b\n,c\n"
    assert "| 2.5 | a\\|b |" in (tmp_path / "item.md").read_text()
    entry = json.loads((tmp_path / "manifest.json").read_text())["item"]
    assert (entry["parameters"]["seed"], entry["versions"]["numpy"]) == (7, np.__version__)


def test_a_verdict_can_fail_on_either_side():
    texts = [nb.verdict(rmc.Estimate(value, 0.01), 10, 0.01) for value in (9.8, 9.9, 10.03, 10.1)]
    assert [text.split()[0] for text in texts] == ["MORE", "within", "within", "ABOVE"]


def test_a_mean_is_checked_against_its_own_full_size_mean():
    row = {"case": "put_1d", "method": "LHS", "N": 10, "M": 2, "repeatable": False, "settings": "a"}
    stored = pd.DataFrame([row | {"value": 2.0, "sd": 0.03, "runs": 100}])
    runs = [row | {"value": value, "sd": 9.0, "runs": 4} for value in (1.93, 1.95, 2.05, 2.07)]
    lines = against_full_size(pd.DataFrame([*runs, runs[1] | {"settings": "b"}]), stored)
    assert ["OFF" in line for line in lines[:4]] == [True, False, False, True]
    assert "within 0.0612 (4 standard errors)" in lines[1]
    assert "no full-size row" in lines[4]
