# A put that comes alive once a date finds the price at or below 35.
model: GBM
spot: 40
rate: 3.25%
vol: 0.2
payoff: Put
strike: 45
knock_in_below: 35
maturity: 1
n_dates: 50
