"""Minari datasets: recording an expert, storing the episodes, and reading them back."""
