"""Contract files, their formulas, and the `rmc` command."""

import json
import re
import subprocess
import sys
from datetime import date

import pytest
from helpers import ROOT, assert_earns

import rmc_lib as rmc
from benchmarks.contracts import GENERAL
from rmc_lib.tools.commands.cli import main
from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.contracts.contract import read_contract

SHIPPED = sorted(ROOT.glob("notebooks/contracts/*.yaml"))
PUT = "model: GBM\nspot: 40\nrate: 6%\nvol: 0.2\npayoff: Put\nstrike: 40\n"
SHORT = f"{PUT}maturity: 0.3\nn_dates: 3\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "my contract.yaml").write_text(text)
        return path

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_file_states_its_whole_contract(path):
    contract = read_contract(path)
    assert not contract.assumed
    if path.stem in GENERAL:
        assert contract.problem.describe() == case(path.stem).problem.describe()


@pytest.mark.parametrize("term", ["spot", "rate", "vol", "payoff", "strike", "maturity", "n_dates"])
def test_a_term_that_is_left_out_is_refused_and_nothing_is_written(file, term, tmp_path, capsys):
    path = file("".join(line for line in SHORT.splitlines(True) if not line.startswith(term)))
    for options in (["--save", f"{tmp_path}/out/policy.npz"], ["--output", f"{tmp_path}/out"]):
        assert main(["price", str(path), *options]) == 1
        assert f"does not state its {term}:" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("error")
def test_only_the_model_is_assumed(file):
    assert read_contract(file(SHORT.removeprefix("model: GBM\n"))).assumed == {"model": "GBM"}


def test_a_percent_sign_leaves_no_doubt_of_a_large_value(file):
    assert read_contract(file(SHORT.replace("0.2", "400%"))).problem.model.vol == 4
    with pytest.raises(ValueError, match="percent sign"):
        read_contract(file(SHORT.replace("0.2", "4")))


GAS = "model: MeanReverting\nrate: 0\nmean_reversion: 4\nvol: 0\npayoff: Call\nstrike: 1\n"
GAS += "today: 2027-03-15\ndates: [2027-04-30, 2027-05-01]\n"


@pytest.mark.parametrize("keys", [("2027-04", "2027-05"), ("until 2027-05-01", "until 2027-06-01")])
def test_forward_prices_are_by_period_or_until_a_date(file, keys):
    problem = read_contract(file(f"{GAS}forward: {{{keys[0]}: 20, {keys[1]}: 30}}")).problem
    assert [problem.model.mean_price(t) for t in problem.dates] == [20, 30]


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("today: 2026-12-18\nmaturity: 2027-06-18", 182 / 365),
        ("today: 2026-08-31\nmaturity: 6M", 181 / 365),
        ("maturity: 6M", 0.5),
        ("maturity: 90d", 90 / 365),
        ("maturity: 2 weeks", 14 / 365),
        ("maturity: 1/4", 0.25),
    ],
)
def test_dates_and_tenors(file, text, years):
    assert read_contract(file(f"{PUT}n_dates: 2\n{text}")).problem.maturity == pytest.approx(years)


def test_a_file_and_python_state_the_same_contract(file):
    text = """
        today: 2027-01-01
        model: GBM
        spot: [100, 90]
        zero_rates: {6M: 2%, 2028-01-01: 3%}
        vol: [{6M: 0.2, 1Y: 0.3}, 0.25]
        cash_dividends:
          2027-03-01: [1, 0]
        formula: max(S) - 95
        window: 3
        past: [[98, 91]]
        knock_out_above: 160
        n_fixings: 4
        dates: [6M, 1Y]
        rights: 2
        wait: 30d
    """
    today, fixings = date(2027, 1, 1), [0.25, 0.5, 0.75, 1]
    rate = rmc.Curve.from_zero_rates({181 / 365: 0.02, 1: 0.03})
    vols = [rmc.Curve({181 / 365: 0.2, 1: 0.3}), 0.25]
    model = rmc.GBM([100, 90], rate, vols, cash_dividends={59 / 365: [1, 0]})
    asian = rmc.Asian(rmc.MaxCall(95), 3, past=[[98, 91]], fixings=fixings)
    payoff = rmc.KnockOut(asian, above=160, fixings=fixings)
    twin = rmc.Problem(model, payoff, dates=[181 / 365, 1], today=today, rights=2, wait=30 / 365)
    prices = [
        rmc.solve(p, effort=0.05).price(2000) for p in (read_contract(file(text)).problem, twin)
    ]
    assert abs(prices[0].value - prices[1].value) < 3 * prices[1].stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PUT}today: 2027-01-01\nmaturity: 01/02/2027", "ambiguous"),
        (f"{PUT}maturity: 2027-06-18", "today"),
        (f"{PUT}maturity: 20270618", "hyphens"),
        (f"{PUT}today: 2027-07-01\nmaturity: 2027-06-18", "maturity"),
        (f"{SHORT}strke: 3", "the nearest is 'strike'"),
        (f"{SHORT}formula: 40 - S", "only one of payoff and formula"),
        (f"{SHORT}zero_rates: {{1: 2%}}", "only one of rate and zero_rates"),
        (f"{SHORT}fixings: [0.1]", "need an average or a barrier"),
        (f"{SHORT}knocked_in: yes", "needs a barrier"),
        (f"{SHORT}average: no\nwindow: 3", "average is false"),
        (f"{SHORT}intensity: 1", "GBM has no intensity"),
        (f"{SHORT}cash_dividends: 3", "must map times"),
        (f"{SHORT}dividend: {{1: 0,02}}", "dividend"),
        (f"{SHORT}effort: 1000", "effort"),
        (f"{GAS}forward: {{2027-04-01: 20, 2027-05-01: 30}}", "delivery periods"),
        (f"{GAS}forward: {{2027: 20}}", "hyphens"),
        (f"{PUT}maturity: 2027\nn_dates: 3", "hyphens"),
        (f"{PUT}dates: [1, 1.5, 2]\nexercise: american", "first_date"),
        (f"{SHORT}knock_out_below: 41", "knocked_out"),
        (f"{SHORT}average: yes\nwindow: 1000", "only 3 fixings"),
        (SHORT.replace("40", "[40, 40]", 1).replace(" 0.2", "\n- 0.1: 0.3\n- 0.3: 0.2"), "braces"),
        ("formula: S2 - 1", "there are 1 assets"),
    ],
)
def test_a_mistake_is_one_line_and_status_1(file, text, cause, capsys):
    assert main(["price", str(file(text))]) == 1
    out, err = capsys.readouterr()
    assert not out and err.startswith("error: ") and cause in err and err.count("\n") == 1


@pytest.mark.slow
def test_the_command_needs_no_extra(file, tmp_path):
    heavy = ["matplotlib", "pandas", "IPython", "sklearn", "joblib", "nbformat"]
    script = f"import sys; sys.modules.update(dict.fromkeys({heavy}))\n"
    script += "from rmc_lib.tools.commands.cli import main; sys.exit(main())"
    arguments = ["price", file(f"{SHORT}n_paths: 5e4"), "--json", "--save", tmp_path / "put.npz"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0 and "fitting" in done.stderr
    result = json.loads(done.stdout)
    assert_earns(rmc.Estimate(**result["price"]), 1.4388, 0.001)
    assert {"delta", "gamma", "vega", "rho", "premium", "interval"} <= result.keys()
    assert rmc.load(tmp_path / "put.npz").price(50_000, seed=1).value == result["price"]["value"]


def test_the_command_shows_the_whole_contract(file, capsys):
    assert (
        main(["price", str(path := file(SHORT.replace("40", "[40, 45]", 1) + "n_paths: 1000"))])
        == 0
    )
    out = capsys.readouterr().out
    assert all(
        word in out
        for word in ("Put(strike=40.0)", "on the average", "Assets", "interval", "Gamma")
    )
    assert main(["price", str(path), "--save", str(path)]) == 1
    assert path.read_text().startswith("model")


@pytest.mark.parametrize(
    ("name", "hint"), [("volatility", "vol"), ("rale", "rate"), ("coupon", None), ("rotate", None)]
)
def test_a_hint_comes_only_for_a_close_name(file, name, hint):
    with pytest.raises(ValueError, match="unknown parameter") as raised:
        read_contract(file(f"{SHORT}{name}: 3"))
    assert re.findall(r"the nearest is '(\w+)'", str(raised.value)) == ([hint] if hint else [])
