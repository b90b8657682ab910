"""True values for one lognormal asset, on a grid that shares no code with the library."""

import numpy as np
from scipy.stats import norm, poisson


def _smoothed(values, logs, drift, sd):
    step = logs[1] - logs[0]
    reach = int((8 * sd + abs(drift)) / step)
    weights = norm.pdf(np.arange(-reach, reach + 1) * step, drift, sd)
    return np.correlate(np.pad(values, reach, "edge"), weights / weights.sum(), "valid")


def grid_value(
    spot,
    dates,
    rate,
    vol,
    pay,
    *,
    dividend=0.0,
    cash=(),
    jumps=None,
    must_stop=False,
    rights=1,
    wait=1,
    barrier=None,
    knock_in=False,
    early=True,
    income=None,
    rebate=0.0,
):
    """`rate` and `vol` are numbers or one for each step. `cash` maps the indices of dates to the
    dividends paid on them, `wait` counts dates, and `barrier(prices)` is true where it is hit.
    `income(prices, t)` is paid until the last right is used."""
    n, steps = len(dates), np.diff(dates, prepend=0)
    rate, vol = np.broadcast_to(rate, n), np.broadcast_to(vol, n)
    logs = np.log(spot) + np.linspace(-1, 1, 4001) * (6 * np.sqrt(vol**2 @ steps) + 2 * bool(jumps))
    prices, (intensity, mean, sd) = np.exp(logs), jumps or (0, 0, 0)
    # Each node stands for its cell, of which a barrier may cut a part.
    cell = np.exp(np.linspace(-0.5, 0.5, 1000) * (logs[1] - logs[0]))
    hit = barrier(prices[:, None] * cell).mean(axis=1) if barrier else 0

    def back(values, i):
        if steps[i] == 0:
            return values
        if i in cash:
            values = np.interp(prices - cash[i], prices, values)
        drift = rate[i] - dividend - vol[i] ** 2 / 2 - intensity * np.expm1(mean + sd**2 / 2)
        return np.exp(-rate[i] * steps[i]) * sum(
            poisson.pmf(k, intensity * steps[i])
            * _smoothed(
                values,
                logs,
                drift * steps[i] + k * mean,
                np.sqrt(vol[i] ** 2 * steps[i] + k * sd**2),
            )
            for k in range(6 if jumps else 1)
        )

    zero = np.zeros_like(prices)
    # later[k][w]: with k rights, and w more dates to sit out.
    later = [[zero - 1e6 * k * must_stop] * wait for k in range(rights + 1)]
    asleep = zero
    for i in reversed(range(n)):
        now = [[zero] * wait]
        for k in range(1, rights + 1):
            taken = pay(prices, dates[i]) + later[k - 1][-1]
            free = np.maximum(taken, later[k][0]) if early or i == n - 1 else later[k][0]
            now.append([free, *later[k][:-1]])
        if knock_in:
            asleep = back(hit * now[-1][0] + (1 - hit) * asleep, i)
        kept = 1 if knock_in else 1 - hit
        earned = kept * (income(prices, dates[i]) if income else 0) + (1 - kept) * rebate
        later = [now[0], *([back(kept * v + earned, i) for v in row] for row in now[1:])]
    return float((asleep if knock_in else later[-1][0])[len(prices) // 2])


def switching_value(forward, rate, speed, vol, dates, moves, final, start=0):
    """For the price forward(t) exp(X - Var X / 2), where X reverts to 0.

    `moves(level, t, prices)` maps each new level to its reward, and `final(prices)` maps each
    level at which the holder may finish to its worth.
    """

    def variance(t):
        return vol**2 * -np.expm1(-2 * speed * t) / (2 * speed)

    x = np.linspace(-6, 6, 601) * np.sqrt(variance(dates[-1]))
    values = None
    for t, dt in zip(dates[::-1], np.diff(dates, prepend=0)[::-1], strict=True):
        prices = forward(t) * np.exp(x - variance(t) / 2)
        values = final(prices) if values is None else values
        weights = norm.pdf(x, x[:, None] * np.exp(-speed * dt), np.sqrt(variance(dt)))
        weights *= np.exp(-rate * dt) / weights.sum(axis=1, keepdims=True)
        options = {
            level: [
                paid + values[new] for new, paid in moves(level, t, prices).items() if new in values
            ]
            for level in range(30)
        }
        values = {level: weights @ np.max(own, axis=0) for level, own in options.items() if own}
    return float(values[start][len(x) // 2])
