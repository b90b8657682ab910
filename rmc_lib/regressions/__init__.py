"""The regressions that the paper compares with kriging, and a few more."""
