"""Speed and memory measurements. docs/performance.md has their results."""

import os

# Everything is timed on one thread, unless a benchmark starts threads of its own.
for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
