# A call on the better of two correlated assets.
model: GBM
spot: [95, 100]
rate: 5%
vol: [0.2, 0.3]
dividend: 0.1
corr: 0.3
payoff: MaxCall
strike: 100
maturity: 3
n_dates: 9
