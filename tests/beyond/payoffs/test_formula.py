"""Payoffs written as text."""

import numpy as np
import pytest

import rmc_lib as rmc


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("max(S) - 2^t", [0, -1]),
        ("mean(S, 4) + min(S1, 2) * -1", [2, 1]),
        ("(s_1 > S2) * sqrt(4) + sum(S)", [5, 7]),
        ("abs(log(exp(S1 - 2))) / 2", [0.5, 0.5]),
        ("7", [7, 7]),
    ],
)
def test_formulas(text, values):
    np.testing.assert_allclose(rmc.Formula(text)(np.array([[1.0, 4], [3, 2]]), 2.0), values)


@pytest.mark.parametrize(
    "text", ["open('x', 'w')", "S.real", "S -", "K - S", "max(S - 1,000, 0)", "S * 0,5", ""]
)
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(ValueError, match="formula"):
        rmc.Formula(text)
