# A Bermudan put: the paper's one-asset contract.
model: GBM
spot: 40
rate: 6%
vol: 0.2
payoff: Put
strike: 40
maturity: 1
n_dates: 25
