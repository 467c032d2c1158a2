import os

# Two test processes share two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("RAY_worker_niceness", "0")  # or its workers starve beside the other process

import pytest
from hypothesis import HealthCheck, settings

from agents.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def lgsbf(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder. Returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as exit_:
            code = exit_.code
        return code, *capsys.readouterr()

    return run
