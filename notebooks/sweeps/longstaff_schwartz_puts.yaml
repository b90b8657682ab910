# The 20 puts in the first table of Longstaff and Schwartz (2001), beside quadrature.
notebook: price_your_option
parameters:
  model: GBM
  payoff: Put
  strike: 40
  rate: 0.06
  dates_per_year: 50
  n_paths: 100000
  upper_bound: false
  greeks: false
  draw: false
grid:
  spot: [36, 38, 40, 42, 44]
  vol: [0.2, 0.4]
  maturity: [1, 2]
plot:
  y: value
  error: stderr
  reference: true_price
  x_label: Spot
  y_label: Price of the put
