# The right to pay 4% a year on 10,000 until year 10, from any of the years 1 to 9.
model: HullWhite
rate: 4%
mean_reversion: 0.05
vol: 0.01
payoff: Swaption
strike: 4%
notional: 10000
payments: [2, 3, 4, 5, 6, 7, 8, 9, 10]
maturity: 9
n_dates: 9
