# Exercise at any time. The price is an estimate, extrapolated from nested schedules.
model: GBM
spot: 40
rate: 6%
vol: 0.2
payoff: Put
strike: 40
maturity: 1
exercise: american
