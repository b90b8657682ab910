"""Ways to fit exercise rules, all driven by one backward loop."""
