# A payoff that sees the date t.
model: GBM
spot: 100
rate: 5%
dividend: 2%
vol: 0.3
formula: S - 100 * exp(0.08 * t)
maturity: 5
n_dates: 20
