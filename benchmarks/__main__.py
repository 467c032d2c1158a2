"""Print the figures of docs/performance.md: python -m benchmarks [NAME ...]"""

import argparse
import subprocess
import sys

# Each is a module's name and its arguments, and runs in a process of its own.
BENCHMARKS = (
    "delivery",
    "queues",
    "solvers",
    "steps",
    "controllers",
    "memory",
    "growth",
    "scale solve",
    "scale lgsbf lgsbf-tuned pretrained oneshot --cells 7 19 37 --antennas 2 --limit 60",
    "dataset_memory",
    "audit",
)


def main() -> None:
    lines = [line.split() for line in BENCHMARKS]
    names = list(dict.fromkeys(name for name, *_ in lines))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for name, *arguments in lines:
        if name in chosen:
            print(f"\n## {name}\n", flush=True)
            subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)


if __name__ == "__main__":
    main()
