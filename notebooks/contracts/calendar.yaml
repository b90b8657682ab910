# Calendar dates and tenors count from today. Rates and vols are as a market quotes them.
today: 2026-12-18
model: GBM
spot: 100
zero_rates: {3M: 3%, 6M: 3.5%}
implied_vols: {3M: 0.3, 6M: 0.27}
payoff: Put
strike: 100
dates: [30d, 3M, 2027-06-18]
