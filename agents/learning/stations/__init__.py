"""`station-policy`: one perceptron that every station runs on its own view."""
