"""`pretrained-v2`: a perceptron that guides `sweep`."""
