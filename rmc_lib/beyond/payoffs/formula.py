"""A payoff written as text, which a contract file or a policy file can hold."""

import ast
import re
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import cast

import numpy as np

from rmc_lib.support import Array, ArrayLike, checks, stored_as
from rmc_lib.support.times import SAME_TIME

_LONGEST = 2000
_TRIAL_TIMES = np.append(0, np.geomspace(1e-3, 200, 1000))
_JUST_AFTER = 4 * SAME_TIME
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_OF_ONE: dict[str, np.ufunc] = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_OF_MANY: dict[str, np.ufunc] = {
    "max": np.maximum,
    "min": np.minimum,
    "sum": np.add,
    "mean": np.add,
}


def _value(node: ast.AST, prices: Array, t: float) -> Array | float:
    """A number, or an array with a column for each asset or just one."""
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name("t"):
            return t
        case ast.Name("s"):
            return prices
        case ast.Name(name) if re.fullmatch(r"s_?[1-9]\d*", name):
            j = int(name.lstrip("s_"))
            if j > prices.shape[1]:
                raise ValueError(f"the formula has S{j}, but there are {prices.shape[1]} assets")
            return prices[:, j - 1 : j]
        case ast.UnaryOp(op, inner) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(inner, prices, t))
        case ast.BinOp(a, op, b) | ast.Compare(a, [op], [b]) if type(op) in _OPERATORS:
            return 1.0 * _OPERATORS[type(op)](_value(a, prices, t), _value(b, prices, t))
        case ast.Call(ast.Name(name), [inner], []) if name in _OF_ONE:
            return _OF_ONE[name](_value(inner, prices, t))
        case ast.Call(ast.Name(name), [_, *_] as given, []) if name in _OF_MANY:
            parts = [part for x in given for part in np.atleast_2d(_value(x, prices, t)).T]
            return reduce(_OF_MANY[name], parts)[:, None] / (len(parts) if name == "mean" else 1)
    raise ValueError(
        f"a formula cannot hold {ast.unparse(node)!r}. It may use numbers with a decimal point, S, "
        f"S1, S2, ..., t, + - * / ^ < >, and {', '.join([*_OF_ONE, *_OF_MANY])}"
    )


def _names(node: ast.AST) -> set[str]:
    """The variables in a part of a formula."""
    found = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
    return found - _OF_ONE.keys() - _OF_MANY.keys()


def _switches(comparison: ast.Compare) -> list[float]:
    """The first time after each change in a comparison that depends on the date alone."""

    def holds(t: float) -> bool:
        return bool(np.all(_value(comparison, np.ones((1, 1)), t)))

    # A narrow window lies at one of the comparison's own numbers, or else spans a trial time.
    parts = [part for part in ast.walk(comparison) if isinstance(part, ast.Constant)]
    constants = {float(cast(float, part.value)) for part in parts}
    ratios = [a / b for a in constants for b in constants if b]
    times = np.unique([*_TRIAL_TIMES, *constants, *ratios]).tolist()
    answers = [holds(t) for t in times]
    switches = []
    for k in np.flatnonzero(np.diff(answers)).tolist():
        low, high = times[k : k + 2]
        for _ in range(60):
            middle = (low + high) / 2
            if holds(middle) == answers[k]:
                low = middle
            else:
                high = middle
        # With `t > 1` the change comes just after 1, and with `t >= 1` at 1 itself.
        time = round(high, 12)
        switches.append(time if holds(time) != answers[k] else time + _JUST_AFTER)
    return switches


@stored_as("Formula")
@dataclass(frozen=True)
class Formula:
    """A payoff written as text, so that a file can hold it. The text is never run as code.

    Parameters
    ----------
    text : str
        An arithmetic expression in the date `t`, the prices `S`, and the single prices `S1`, `S2`
        and so on. It may use `abs`, `exp`, `log` and `sqrt`. The functions `max`, `min`, `sum` and
        `mean` run over all their arguments and all the assets. A comparison gives 1 if it is true,
        and 0 if not.

    Examples
    --------
    >>> rmc.Formula("max(S) - 100 * exp(0.08 * t)")([[90.0, 120.0]], t=0.0)
    array([20.])
    """

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise ValueError(f"a formula must be text, got {checks.shown(self.text)}")
        checks.within_limit("the formula's length", len(self.text), _LONGEST, "write a function")
        if found := re.search(r"(?<![\w.])[1-9]\d*,\d\d\d|(?<![\w.])0,\d", self.text):
            raise ValueError(
                f"the formula has a comma between digits, in {found[0]!r}: write decimals with a "
                "point and thousands with no separator, or put a space after the comma"
            )
        try:
            with np.errstate(all="ignore"):
                _value(self._tree, np.ones((1, checks.MAX_ASSETS)), 1.0)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise ValueError(f"the formula {self.text!r} cannot be read: {error}") from None

    @cached_property
    def _tree(self) -> ast.AST:
        text = self.text.strip().lower().replace("^", "**")
        text = re.sub("[\u2212\u2013]", "-", text)  # As word processors write a minus.
        return ast.parse(text, "formula", "eval").body

    def event_times(self) -> list[float]:
        """Return the times at which a comparison of `t` with a number changes its result."""
        comparisons = [node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)]
        with np.errstate(all="ignore"):
            found = [_switches(node) for node in comparisons if _names(node) == {"t"}]
        return sorted(time for times in found for time in times)

    def __call__(self, prices: ArrayLike, t: float) -> Array:
        points = checks.points("prices", prices)
        with np.errstate(all="ignore"):
            values = np.atleast_2d(_value(self._tree, points, t))
        if values.shape[1] > 1:
            raise ValueError(
                f"the formula {self.text!r} gives a value for each asset: use max, min, sum or "
                "mean to combine them"
            )
        return np.broadcast_to(values[:, 0], len(points)).copy()
