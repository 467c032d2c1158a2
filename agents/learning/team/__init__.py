"""One policy that all stations share, for an observation with a row for each."""
