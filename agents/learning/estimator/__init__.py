"""`oneshot-v2`: a local search on an estimate of cost, which a small perceptron calibrates."""
