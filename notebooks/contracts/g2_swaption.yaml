# Lists give a rate with two factors: G2++.
model: HullWhite
rate: 0.04875825
mean_reversion: [0.1, 0.2]
vol: [0.01, 0.013]
corr: -0.5
payoff: Swaption
strike: 0.04996649
notional: 1000
payments: [2, 3, 4, 5, 6]
dates: [1, 2, 3, 4, 5]
