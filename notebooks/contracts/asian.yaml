# A call on the average of the dates so far. Add `window: 10` for a moving average.
model: GBM
spot: 100
rate: 5%
vol: 0.2
payoff: Call
strike: 100
average: true
maturity: 1
n_dates: 25
