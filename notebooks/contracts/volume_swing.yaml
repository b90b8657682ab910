# Buy 0 to 6 a day at 20 for a month, and 140 to 200 in all.
model: MeanReverting
forward: 20
rate: 0
mean_reversion: 4
vol: 0.7
payoff: Swing
strike: 20
most: 6
total: [140, 200]
maturity: 31/365
n_dates: 31
