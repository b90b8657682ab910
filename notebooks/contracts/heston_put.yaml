# A put under Heston's stochastic volatility.
model: Heston
spot: 100
variance: 0.0348
rate: 0.04
mean_reversion: 1.15
mean_level: 0.0348
vol_of_vol: 0.39
corr: -0.64
payoff: Put
strike: 100
maturity: 0.25
n_dates: 10
