# The benchmark contracts. The `terms` are those of a contract file, with one spot for all `assets`.
# The true `price` lies in any `interval`, and is taken as its middle if only that is known.
# A `published_policy` is what the policy of the interval's source earns.

put_1d:
  title: Put
  terms: {model: GBM, spot: 40, rate: 0.06, vol: 0.2,
    payoff: Put, strike: 40, maturity: 1, n_dates: 25}
  price: 2.3087
  source: quadrature

put_1d_otm:
  title: Put, spot 44
  terms: {model: GBM, spot: 44, rate: 0.06, vol: 0.2,
    payoff: Put, strike: 40, maturity: 1, n_dates: 25}
  price: 1.1069
  source: quadrature

put_1d_50_dates:
  title: Put, spot 36, 50 dates
  terms: {model: GBM, spot: 36, rate: 0.06, vol: 0.2,
    payoff: Put, strike: 40, maturity: 1, n_dates: 50}
  price: 4.4778
  source: quadrature

basket_put_2d:
  title: Basket put, 2 assets
  terms: {model: GBM, spot: [40, 40], rate: 0.06, vol: 0.2,
    payoff: Put, strike: 40, maturity: 1, n_dates: 25}
  price: 1.4659
  source: quadrature

max_call_2d:
  title: Max-call, 2 assets
  terms: {model: GBM, spot: 90, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 2
  price: 8.0728
  interval: [8.060, 8.081]
  source: quadrature; 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_2d_itm:
  title: Max-call, 2 assets, spot 110
  terms: {model: GBM, spot: 110, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 2
  price: 21.3438
  interval: [21.336, 21.354]
  source: quadrature; 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_3d:
  title: Max-call, 3 assets
  terms: {model: GBM, spot: 90, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 3
  price: 11.281
  interval: [11.276, 11.290]
  source: quadrature; 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_5d:
  title: Max-call, 5 assets
  terms: {model: GBM, spot: 90, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 5
  interval: [16.633, 16.648]
  source: 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_5d_unequal:
  title: Max-call, 5 unequal assets
  terms: {model: GBM, spot: 90, rate: 0.05, vol: [0.08, 0.16, 0.24, 0.32, 0.4], dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 5
  interval: [27.630, 27.680]
  source: 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_10d:
  title: Max-call, 10 assets
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 10
  interval: [38.300, 38.367]
  published_policy: 38.321
  source: 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_20d:
  title: Max-call, 20 assets
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 20
  interval: [51.549, 51.803]
  published_policy: 51.571
  source: 95% interval from Becker, Cheridito and Jentzen (2019)

max_call_100d:
  title: Max-call, 100 assets
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.2, dividend: 0.1,
    payoff: MaxCall, strike: 100, maturity: 3, n_dates: 9}
  assets: 100
  interval: [83.357, 83.862]
  published_policy: 83.380
  source: 95% interval from Becker, Cheridito and Jentzen (2019)

geometric_put_5d:
  title: Geometric put, 5 assets
  terms: {model: GBM, spot: 40, rate: 0.06, vol: 0.2, corr: 0.25,
    payoff: GeometricPut, strike: 40, maturity: 1, n_dates: 10}
  assets: 5
  price: 1.3421
  source: quadrature in one dimension

geometric_put_40d:
  title: Geometric put, 40 assets
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.2, corr: 0.2,
    payoff: GeometricPut, strike: 100, maturity: 1, n_dates: 10}
  assets: 40
  price: 2.5231
  source: quadrature in one dimension

# The log vol is log(0.35). The paper prints a vol of vol of 3 / sqrt(2), but its prices fit 3.
sv5:
  title: SV5 put
  terms: {model: ExpOUVol, spot: 90, log_vol: -1.0498221244986778, rate: 0.0225,
    mean_reversion: 0.015, mean_level: 2.95, vol_of_vol: 3, corr: -0.03, step: 1/2520,
    payoff: Put, strike: 100, maturity: 50/252, n_dates: 50}
  price: 16.479
  source: finite differences in benchmarks/volatility_grid.py; error near 0.005

# The vol of vol is sqrt(2).
ajs_itm:
  title: AJS put, spot 90
  terms: {model: ExpOUVol, spot: 90, log_vol: -1, rate: 0.1,
    mean_reversion: 1, mean_level: -2, vol_of_vol: 1.4142135623730951, corr: -0.3, step: 0.001,
    payoff: Put, strike: 100, maturity: 1, n_dates: 20}
  price: 15.033
  source: finite differences in benchmarks/volatility_grid.py; error near 0.005

ajs_otm:
  title: AJS put, spot 110
  terms: {model: ExpOUVol, spot: 110, log_vol: -1, rate: 0.1,
    mean_reversion: 1, mean_level: -2, vol_of_vol: 1.4142135623730951, corr: -0.3, step: 0.001,
    payoff: Put, strike: 100, maturity: 1, n_dates: 20}
  price: 8.413
  source: finite differences in benchmarks/volatility_grid.py; error near 0.005

heston_put:
  title: Heston put
  terms: {model: Heston, spot: 10, variance: 0.0625, rate: 0.1,
    mean_reversion: 5, mean_level: 0.16, vol_of_vol: 0.9, corr: 0.1,
    payoff: Put, strike: 10, maturity: 0.25, n_dates: 10}
  price: 0.5172
  source: finite differences by QuantLib 1.44

heston_put_low_feller:
  title: Heston put, low Feller ratio
  terms: {model: Heston, spot: 100, variance: 0.0348, rate: 0.04,
    mean_reversion: 1.15, mean_level: 0.0348, vol_of_vol: 0.39, corr: -0.64,
    payoff: Put, strike: 100, maturity: 0.25, n_dates: 10}
  price: 3.199
  source: finite differences by QuantLib 1.44

curves:
  title: Put under rate and vol curves
  terms: {model: GBM, spot: 100, rate: {1: 0.02, 2: 0.06}, vol: {1: 0.35, 2: 0.2},
    payoff: Put, strike: 100, maturity: 2, n_dates: 24}
  price: 13.9598
  source: quadrature

cash_call:
  title: Call with cash dividends
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.25, cash_dividends: {0.3: 3, 0.8: 3},
    payoff: Call, strike: 100, maturity: 1, n_dates: 12}
  price: 9.6106
  source: quadrature

cash_put:
  title: Put with cash dividends
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.25, cash_dividends: {0.3: 3, 0.8: 3},
    payoff: Put, strike: 100, maturity: 1, n_dates: 12}
  price: 10.5021
  source: quadrature

# The dividend falls half a day before the last date.
cash_last_day:
  title: Call with a dividend on the last day
  terms: {model: GBM, spot: 2900, rate: 0, vol: 0.2, cash_dividends: {55/730: 40},
    payoff: Call, strike: 2800, maturity: 28/365, n_dates: 28}
  price: 124.305
  source: quadrature

rising_strike:
  title: Call with a rising strike
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.3, dividend: 0.02,
    formula: S - 100 * exp(0.08 * t), maturity: 5, n_dates: 20}
  price: 18.2899
  source: quadrature

must_stop:
  title: Straddle that cannot be declined
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.25, dividend: 0.06,
    formula: abs(S - 100) - 35, maturity: 2, n_dates: 16, must_stop: true}
  price: -6.2588
  source: quadrature

merton:
  title: Put under jumps
  terms: {model: Merton, spot: 100, rate: 0.05, vol: 0.15,
    intensity: 0.1, jump_mean: -0.9, jump_sd: 0.45,
    payoff: Put, strike: 100, maturity: 0.25, n_dates: 25}
  price: 3.236
  source: quadrature

asian:
  title: Asian call
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.2,
    payoff: Call, strike: 100, average: true, maturity: 1, n_dates: 25}
  price: 6.4552
  source: quadrature

knock_in:
  title: Knock-in put
  terms: {model: GBM, spot: 40, rate: 0.0325, vol: 0.2,
    payoff: Put, strike: 45, knock_in_below: 35, maturity: 1, n_dates: 50}
  price: 4.5115
  source: quadrature

swing:
  title: Swing put, 5 rights
  terms: {model: GBM, spot: 100, rate: 0.05, vol: 0.3,
    payoff: Put, strike: 100, maturity: 1, n_dates: 50, rights: 5, wait: 0.1}
  price: 44.139
  source: quadrature; the contract of Carmona and Touzi

swing_monthly:
  title: Monthly swing put, 6 rights
  terms: {model: GBM, spot: 30, rate: 0.14, vol: 0.4, dividend: 0.02,
    payoff: Put, strike: 30, maturity: 1, n_dates: 12, rights: 6}
  price: 17.7472
  source: quadrature; the contract of QuantLib's swing test
