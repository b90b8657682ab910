# Five rights, at least 0.1 years apart.
model: GBM
spot: 100
rate: 5%
vol: 0.3
payoff: Put
strike: 100
maturity: 1
n_dates: 50
rights: 5
wait: 0.1
