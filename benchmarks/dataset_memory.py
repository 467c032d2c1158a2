"""Peak memory of `lgsbf dataset`, by its size: python -m benchmarks.dataset_memory"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measures import peak_mb


def main() -> None:
    for episodes in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--expert", "random", "--episodes", str(episodes), "--out", folder]
            process = subprocess.Popen([Path(sys.executable).with_name("lgsbf"), "dataset", *flags])
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit("the recording failed")
            disk_mb = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
            print(f"{episodes} episodes: {peak_mb(usage):.0f} MB at most, {disk_mb:.0f} MB on disk")


if __name__ == "__main__":
    main()
