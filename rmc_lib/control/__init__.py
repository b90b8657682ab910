"""The martingale control variate."""
