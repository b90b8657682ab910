# A call that dies at 105 or above, and then pays 3.
model: GBM
spot: 100
rate: 8%
dividend: 4%
vol: 0.25
payoff: Call
strike: 110
knock_out_above: 105
rebate: 3
maturity: 0.5
n_dates: 50
