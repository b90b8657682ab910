# A max-call that dies once a weekly fixing finds either asset at or above 150.
model: GBM
spot: [100, 100]
rate: 5%
vol: 0.2
corr: 0.3
payoff: MaxCall
strike: 100
knock_out_above: 150
n_fixings: 52
maturity: 1
n_dates: 13
