# Two cash dividends, by their times in years.
model: GBM
spot: 100
rate: 5%
vol: 0.25
cash_dividends:
  0.3: 3
  0.8: 3
payoff: Call
strike: 100
maturity: 1
n_dates: 12
