# Small enough for every CI run.
notebook: table_1_designs_basket_put
parameters:
  designs: [Sobol]
  batch_sizes: [100]
  lsmc_budgets: []
  runs: 2
  n_test: 1e4
grid:
  budget: [3000, 6000]
plot:
  y: fresh_value
  error: fresh_stderr
  reference: true_price
  x_label: Paths on each date
  y_label: Value on fresh paths
