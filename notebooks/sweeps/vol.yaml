# Do Table 1's findings hold at other volatilities? The box and the true price follow each one.
notebook: table_1_designs_basket_put
parameters:
  designs: [Probabilistic, Sobol]
  batch_sizes: [100]
  lsmc_budgets: [10000]
  runs: 5
  n_test: 1e4
grid:
  vol: [10%, 20%, 30%, 40%]
plot:
  y: shortfall_pct
  error: shortfall_stderr_pct
  x_label: Volatility
  y_label: Shortfall from the true price, %
