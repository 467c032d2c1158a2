"""The compiled solver. docs/solver.md derives the method; `driver` is the entry point."""
