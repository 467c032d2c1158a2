"""Interrupts, workers, and a real Ray cluster on loopback."""

import contextlib
import importlib.util
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import LGSBF, group_is_gone, rows_of, start, wait_until
from test_datasets import episodes_in

DIES_ONCE = """
import os, signal, sys
import agents

class Controller:
    def decide(self, instance):
        if "ray" in sys.modules and instance.requests[0] % 2 and not os.path.exists({marker!r}):
            open({marker!r}, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return agents.make("lgsbf").decide(instance)
"""


@pytest.mark.parametrize(
    ("line", "sign_of_life"),
    [
        ("evaluate --controllers lgsbf --episodes 99999 --workers 2", "episodes.jsonl"),
        ("dataset --episodes 99999 --workers 2", "*/data/metadata.json"),
        ("reproduce --workers 2", "*-settings.json"),
        ("train --scenario small --steps 9999999 --validate-every 1 --workers 2", "last/*.json"),
    ],
)
def test_ctrl_c_stops_everything_and_says_how_to_resume(tmp_path, line, sign_of_life):
    process = start(f"{line} --out run", tmp_path)
    wait_until(lambda: any(tmp_path.glob(f"run/{sign_of_life}")), process)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate()
    assert process.returncode == 130
    assert "the same command resumes" in err
    assert "Traceback" not in err
    wait_until(lambda: group_is_gone(process))


def test_workers_follow_a_killed_parent_and_the_folder_was_locked(tmp_path, lgsbf):
    line = "evaluate --controllers lgsbf --episodes 99999 --workers 2 --out run"
    process = start(line, tmp_path)
    wait_until((tmp_path / "run" / "episodes.jsonl").exists, process)
    assert "another run is writing" in lgsbf(line)[2]
    assert not group_is_gone(process)
    process.kill()
    process.communicate()
    wait_until(lambda: group_is_gone(process))


@pytest.fixture
def ray_address(monkeypatch):
    if importlib.util.find_spec("ray") is None:
        pytest.skip("Ray is not installed; it may have no build for this Python yet")
    # Without a cluster mode, Ray binds to loopback and does not look up this machine's address.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    # Ray would still report that reporting is off. This names no host, so nothing is sent.
    monkeypatch.setenv("RAY_USAGE_STATS_REPORT_URL", "nowhere")
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="ray") as folder:  # short, for its sockets' paths
        flags = f"--head --block --node-ip-address=127.0.0.1 --port={port} --num-cpus=2"
        flags += f" --include-dashboard=false --disable-usage-stats --temp-dir={folder}"
        flags += " --object-store-memory=100000000"
        command = [Path(sys.executable).with_name("ray"), "start", *flags.split()]
        # Even with usage reporting off, Ray asks cloud metadata servers unless this file exists.
        Path(folder, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
        home = os.environ | {"HOME": folder}
        head = subprocess.Popen(
            command, env=home, start_new_session=True, stdout=subprocess.DEVNULL
        )
        try:
            wait_until(Path(folder, "ray_current_cluster").exists, head)
            yield f"127.0.0.1:{port}"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(head.pid, signal.SIGKILL)
            head.wait()


@pytest.mark.slow
def test_ray_gives_the_local_results_although_a_worker_is_killed(tmp_path, lgsbf, ray_address):
    marker = tmp_path / "killed"
    Path("dies.py").write_text(DIES_ONCE.format(marker=str(marker)))
    controller = f"{tmp_path}/dies.py:Controller"
    for name, line in {
        "evaluate": f"evaluate --scenario small --episodes 30 --controllers random {controller}",
        "dataset": f"dataset --scenario small --episodes 25 --expert {controller}",
        "reproduce": "reproduce --scenario small --set antennas=8 --episodes 2",
    }.items():
        marker.unlink(missing_ok=True)
        remote = [*line.split(), "--out", f"ray-{name}", "--ray-address", ray_address]
        subprocess.run([*LGSBF, *remote], check=True)
        assert marker.exists() == (name != "reproduce")
        assert lgsbf(line, "--out", name)[0] == 0
    assert rows_of("ray-evaluate/results.csv") == rows_of("evaluate/results.csv")
    assert rows_of("ray-reproduce/figures.csv") == rows_of("reproduce/figures.csv")
    for ours, theirs in zip(episodes_in("dataset"), episodes_in("ray-dataset"), strict=True):
        assert data_equivalence(ours, theirs, exact=True)


def test_a_controller_with_weights_is_known_again_in_another_process():
    program = "import agents, agents.controller_spec as s; print(s._digest(agents.make('oneshot')))"
    command = [sys.executable, "-c", program]
    assert len({subprocess.check_output(command) for _ in range(2)}) == 1
