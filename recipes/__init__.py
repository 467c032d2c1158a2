"""Short training scripts for other libraries. docs/libraries.md has their results."""
