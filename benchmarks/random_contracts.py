"""Seeded contracts that mix all that the library offers, as Python text that reproduces them.

The text has three variables: the unit of money M, the unit of volume V, and the years D that have
passed since the contract was drawn.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rmc_lib as rmc

MODELS = ("GBM", "GBM", "assets", "Merton", "Heston", "ExpOUVol", "MeanReverting", "HullWhite")
KINDS = ("plain", "formula", "average", "barrier", "income", "rights", "storage", "swing")


@dataclass(frozen=True)
class Contract:
    """The `text` of a problem, and its own units of `money` and `volume`, and its kinds."""

    text: str
    money: float = 1.0
    volume: float = 1.0
    model: str = field(default="", repr=False)
    kind: str = field(default="", repr=False)

    def problem(self, money: float = 1, volume: float = 1, passed: float = 0) -> rmc.Problem:
        """The problem, in further multiples of its units, and after some years have `passed`."""
        variables = {"M": self.money * money, "V": self.volume * volume, "D": passed}
        return eval(self.text, vars(rmc) | variables)


@dataclass(frozen=True)
class Ranges:
    """The least and the most of a contract's terms. Its assets' vols may be `unlike`."""

    dates: tuple[int, int] = (2, 6)
    years: tuple[float, float] = (0.25, 3)
    vol: tuple[float, float] = (0.15, 0.5)
    assets: tuple[int, int] = (2, 3)
    unlike: bool = False


SMALL = Ranges()
TRADED = Ranges((4, 36), (0.25, 7), (0.15, 0.6), (2, 8), unlike=True)


class _Terms:
    """Draws the parts of one contract."""

    def __init__(self, seed: int, ranges: Ranges) -> None:
        self.rng, self.ranges = np.random.default_rng(seed), ranges
        self.maturity = self.between(*ranges.years)
        n = int(self.rng.integers(*ranges.dates, endpoint=True))
        shares = np.arange(1, n + 1) - self.rng.uniform(0, 0.6, n) * self.chance(0.4)
        self.dates = (self.maturity * shares / shares[-1]).round(4).tolist()
        self.from_time_0 = self.chance(0.25)

    def chance(self, odds: float) -> bool:
        return self.rng.random() < odds

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        return float(f"{self.rng.uniform(low, high):.3g}")

    def events(self, n: int) -> list[float]:
        """Times anywhere in the contract's life, on a date, or a day or an hour from one."""
        near = [
            self.pick(*self.dates) + self.pick(0, 0, -1e-4, 1e-4, -0.003, 0.003) for _ in range(n)
        ]
        times = [self.pick(t, self.between(0.003, self.maturity)) for t in near]
        return sorted({round(min(t, self.maturity), 5) for t in times})

    def by_time(self, low: float, high: float, unit: str = "", last: tuple[float, ...] = ()) -> str:
        times = [*self.events(self.pick(1, 2)), *last]
        return f"{{{', '.join(f'{t} - D: {self.between(low, high)}{unit}' for t in times)}}}"

    def curve(self, low: float, high: float, unit: str = "") -> str:
        """A number, or else a curve."""
        if self.chance(0.65):
            return f"{self.between(low, high)}{unit}"
        return f"Curve({self.by_time(low, high, unit, (9,))})"

    def model(self, name: str) -> str:
        between, spot = self.between, f"{self.between(80, 120)} * M"
        rate, vol = self.curve(-0.01, 0.09), self.curve(*self.ranges.vol)
        dividend = self.curve(0, 0.07)
        reversion, corr = between(0.5, 4), between(-0.8, 0.4)
        if name == "GBM":
            cash = self.by_time(0.5, 5, " * M") if self.chance(0.5) else None
            return f"GBM({spot}, {rate}, {vol}, {dividend}, cash_dividends={cash})"
        if name == "assets":
            n = self.rng.integers(*self.ranges.assets, endpoint=True)
            spots = ", ".join(f"{between(80, 120)} * M" for _ in range(n))
            if self.ranges.unlike:
                vol = str([between(*self.ranges.vol) for _ in range(n)])
                dividend = str([between(0, 0.07) for _ in range(n)])
            corr = between(-0.2 if n < 6 else 0, 0.7)
            return f"GBM([{spots}], {rate}, {vol}, {dividend}, {corr})"
        if name == "Merton":
            jumps = f"{between(0.2, 2)}, {between(-0.25, 0.1)}, {between(0.05, 0.25)}"
            return f"Merton({spot}, {rate}, {vol}, {jumps}, {dividend})"
        if name == "Heston":
            variance = f"{reversion}, {between(0.03, 0.15)}, {between(0.1, 0.7)}, {corr}"
            return f"Heston({spot}, {between(0.03, 0.15)}, {rate}, {variance}, dividend={dividend})"
        if name == "ExpOUVol":
            log_vol = f"{reversion}, {between(-1.8, -1)}, {between(0.1, 0.6)}, {corr}"
            return f"ExpOUVol({spot}, {between(-1.8, -1)}, {rate}, {log_vol}, dividend={dividend})"
        if name == "MeanReverting":
            return f"MeanReverting({self.curve(80, 120, ' * M')}, {rate}, {reversion}, {vol})"
        speeds = self.pick(between(-0.03, 0.2), [between(0, 0.1), between(0.2, 0.8)])
        return f"HullWhite({self.curve(0.01, 0.05)}, {speeds}, {self.curve(0.004, 0.015)})"

    def fixings(self) -> str:
        times = sorted({self.dates[0], *self.events(3)})
        return self.pick("", f", fixings=[{', '.join(f'{t} - D' for t in times)}]")

    def swaption(self) -> str:
        payments = (self.maturity / 2 * np.arange(1, 7)).round(4).tolist()
        start = self.pick(None, self.events(1)[0])
        terms = f"{self.between(0.02, 0.04)}, {payments}, 1000 * M, {self.chance(0.5)}, {start}"
        return f"Swaption({terms})"

    def payoff(self, kind: str, several: bool) -> str:
        """The payoff, and any of the problem's further terms after a semicolon."""
        names = ("MaxCall", "MinPut", "GeometricPut") * several
        plain = f"{self.pick('Put', 'Call', *names)}(100 * M)"
        linear = f'Formula(f"{self.pick("", "-")}(mean(S) - {{100 * M}})")'
        if kind == "formula":
            opens = f"(t + {{D}} > {self.events(1)[0] - 2e-5:.5f})"
            shape = self.pick(
                "abs(mean(S) - {100 * M}) - {10 * M}", "{10 * M} * (max(S) > {110 * M})"
            )
            return f'Formula(f"{opens} * ({shape})"); must_stop={self.chance(0.4)}'
        if kind == "average":
            return f"Asian({plain}, {self.pick(None, None, 2)}{self.fixings()})"
        if kind == "barrier":
            level = self.pick(f"above={self.between(115, 150)}", f"below={self.between(65, 90)}")
            rebate = f", rebate={self.between(1, 5)} * M"
            way, rebate = self.pick(("KnockIn", ""), ("KnockOut", ""), ("KnockOut", rebate))
            return f"{way}({plain}, {level} * M{self.fixings()}{rebate}, hit=False)"
        if kind == "income":
            return f"{plain}; income={self.pick(linear, '-1 * M')}"
        if kind == "rights":
            wait = self.pick(0, round(self.maturity / 3, 3))
            return f"{plain}; rights={self.pick(2, 3)}, wait={wait}"
        if kind == "storage":
            start = self.pick(0, 1, 2)
            least = self.pick("0", f"Curve({{{self.events(1)[0]} - D: 0, 9: 1 * V}})")
            rates = f"{self.pick(1, 2)} * V, {self.pick(1, 2, 3)} * V"
            ends = f"{start} * V, {self.pick(None, f'{max(start, 1)} * V')}"
            return f"Storage(4 * V, {rates}, {ends}, {self.pick(0, 0.5)} * M, {least})"
        if kind == "swing":
            total = self.pick("None", "(1 * V, 3 * V)", "(3 * V, float('inf'))")
            return f"Swing({linear}, 2 * V, {total})"
        return plain


def draw(seed: int, ranges: Ranges = SMALL) -> Contract:
    """The contract with this seed."""
    terms = _Terms(seed, ranges)
    name, kind = terms.pick(*MODELS), terms.pick(*KINDS)
    model = terms.model(name)
    kind = "swaption" if name == "HullWhite" else kind
    stated = terms.swaption() if kind == "swaption" else terms.payoff(kind, name == "assets")
    payoff, _, further = stated.partition("; ")
    # An average with listed fixings has nothing to pay at time 0.
    opens_now = terms.from_time_0 and not ("Asian" in payoff and "fixings" in payoff)
    dates = ", ".join(["0"] * opens_now + [f"{t} - D" for t in terms.dates])
    parts = ", ".join(filter(None, [model, payoff, f"dates=[{dates}]", further]))
    money, volume = (terms.pick(1.0, 1.0, 1e-9, 1e-3, 1e4, 1e10) for _ in range(2))
    return Contract(f"Problem({parts})", money, volume, name, kind)
