# A plant earns S - 100 each quarter. Closing it pays 20, and is forced after five years.
model: GBM
spot: 100
rate: 5%
dividend: 5%
vol: 0.3
income: S - 100
formula: "20"
must_stop: true
maturity: 5
n_dates: 20
