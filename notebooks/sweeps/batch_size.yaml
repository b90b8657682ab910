# Which batch size M is best at a fixed budget? The paper leaves this open.
notebook: table_2_designs_max_call
parameters:
  designs: [Probabilistic, LHS, Sobol]
  budget: 16000
  lsmc_budgets: []
  runs: 20
  n_test: 10000
  n_fresh: 20000
grid:
  batch_sizes: [20, 40, 80, 160, 320, 640]
plot:
  y: shortfall_pct
  error: shortfall_stderr_pct
  log_x: true
  x_label: Batch size M, with 16,000 paths on each date
  y_label: Shortfall from the true price, %
