import os
import subprocess
import sys

import pytest

PROGRAM = """
from lgsbf_env.jit import entry

@entry
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    def answer_and_hits(prelude=""):
        command = [sys.executable, "-c", f"{prelude}\nimport program"]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=settings, cwd=tmp_path, text=True).split()

    (tmp_path / "program.py").write_text(PROGRAM)
    return answer_and_hits


def test_a_truncated_cache_is_rebuilt(run, tmp_path):
    run()
    (file,) = tmp_path.rglob("*.nbc")
    assert sys.implementation.cache_tag in file.name
    os.truncate(file, file.stat().st_size // 2)
    assert (run(), run()) == (["42", "0"], ["42", "1"])


def test_old_machine_code_never_runs_after_an_edit_that_could_not_be_stored(run, tmp_path):
    run()
    (tmp_path / "program.py").write_text(PROGRAM.replace("2 * x", "3 * x + 0"))
    full_disk = "import lgsbf_env, resource as r; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000))"
    assert [run(full_disk), run(), run()] == [["63", "0"], ["63", "0"], ["63", "1"]]
    assert len(list((tmp_path / "cache").rglob("program.*"))) == 1


@pytest.mark.parametrize("call", ["tempfile.TemporaryFile", "os.replace"])
def test_an_unwritable_cache_is_done_without(run, call):
    """The first is numba's test of a folder, and the second its write."""
    prelude = f"import os, tempfile\ndef no(*_, **__): raise PermissionError\n{call} = no"
    assert run(prelude) == ["42", "0"]


@pytest.mark.parametrize("name", ["sweep", "pretrained-v2", "oneshot,search=true"])
def test_a_large_network_finds_its_solver_ready_and_uncounted(name):
    code = f"""
import agents
from lgsbf_env import Scenario
from lgsbf_env.beamforming.kernel.entries import unproven_solver
from lgsbf_env.jit import tuned
from lgsbf_env.toolkit import solves_so_far

controller = agents.make({name!r})
print(solves_so_far(), "address" in vars(unproven_solver))
controller.decide(Scenario.preset("dense").sample())
print(sum(each.py_func.__name__ == "unproven_solver" for each in tuned._kept_alive))
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.split() == ["0", "True", "1"]
