"""What is learnt from paths with no hint from the user: features, values and a control variate."""
