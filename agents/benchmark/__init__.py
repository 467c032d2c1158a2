"""Score controllers on the same networks, and report the scores with their uncertainty."""
