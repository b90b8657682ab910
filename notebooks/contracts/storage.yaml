# A store that starts and ends empty, with one move a week. Gas is dearer in the second half year.
model: MeanReverting
forward: {0.51: 20, 1: 24}
rate: 5%
mean_reversion: 4
vol: 0.7
payoff: Storage
capacity: 20
inject: 1
withdraw: 2
end: 0
cost: 0.1
maturity: 1
n_dates: 52
