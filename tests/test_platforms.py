"""What differs on Windows, and where torch is missing."""

import os
import subprocess
import sys

import pytest

import agents
from agents.jobs import folder, workers
from lgsbf_env import InputError

WITHOUT_TORCH = """
import importlib.machinery, importlib.metadata, sys

MISSING = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
finder = importlib.machinery.PathFinder
find_spec, version = finder.find_spec, importlib.metadata.version
finder.find_spec = lambda name, *more: None if name in MISSING else find_spec(name, *more)
importlib.metadata.version = lambda name: version("no-such-package" if name in MISSING else name)

import agents
from agents.cli.main import main
from agents.registry import BUILT_IN

for name in BUILT_IN.keys() - {"pretrained"}:
    agents.make(name)
for line in sys.argv[1:]:
    print("exit", main(line.split()))
"""


def test_all_but_training_works_without_torch(tmp_path):
    lines = [
        "evaluate --scenario small --episodes 1",
        "evaluate --scenario sleep --set intervals=3 --episodes 1",
        "vary sinr_db 0 --scenario small --controllers sweep --episodes 1",
        "dataset --scenario small --episodes 1",
        "train",
    ]
    command = [sys.executable, "-c", WITHOUT_TORCH, *lines]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    codes = [line[5:] for line in done.stdout.splitlines() if line.startswith("exit")]
    assert codes == ["0", "0", "0", "0", "2"], done.stderr
    assert "pretrained is left out" in done.stderr and "this needs torch" in done.stderr


def test_windows_locks_a_folder_through_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_ON_WINDOWS", True)
    run = {"scenario": "small", "episodes": 1, "out": tmp_path}
    with folder._locked(tmp_path), pytest.raises(InputError, match="another run is writing"):
        agents.evaluate(["all-on"], **run)
    assert len(agents.evaluate(["all-on"], **run).results) == 1


def test_more_workers_than_one_pool_takes_are_shared_among_several(monkeypatch):
    sizes = []

    class Pool(workers.ProcessPoolExecutor):
        def __init__(self, size, *more):
            sizes.append(size)
            super().__init__(size, *more)

    monkeypatch.setattr(workers, "_LARGEST_POOL", 2)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", Pool)
    with workers.Workers(3).map(lambda n: (n, os.getpid()), range(8)) as outcomes:
        numbers, processes = zip(*outcomes, strict=True)
    assert sizes == [2, 1] and numbers == tuple(range(8))
    assert not set(processes[::2]) & set(processes[1::2])
