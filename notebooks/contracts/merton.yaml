# A put under rare, deep jumps.
model: Merton
spot: 100
rate: 5%
vol: 0.15
intensity: 0.1
jump_mean: -0.9
jump_sd: 0.45
payoff: Put
strike: 100
maturity: 3M
n_dates: 25
