"""Speed and accuracy beside other libraries and the published prices. `make bench` runs them."""
