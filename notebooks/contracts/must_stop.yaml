# The holder cannot decline, even at a loss.
model: GBM
spot: 100
rate: 5%
dividend: 6%
vol: 0.25
formula: abs(S - 100) - 35
must_stop: true
maturity: 2
n_dates: 16
