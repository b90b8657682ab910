# Rate and vol change after a year. The last value of a curve carries on.
model: GBM
spot: 100
rate: {1: 2%, 2: 6%}
vol: {1: 0.35, 2: 0.2}
payoff: Put
strike: 100
maturity: 2
n_dates: 24
