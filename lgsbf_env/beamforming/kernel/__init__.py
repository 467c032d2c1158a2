"""The compiled solver. docs/solver.md derives the method; `driver` runs it."""
