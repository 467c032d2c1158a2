import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import ROOT, audit, gaussian, start, wait_until
from minari import MinariDataset

import agents
from lgsbf_env import Decision, Scenario

REPLAY = """
import minari, numpy as np
(name,) = minari.list_local_datasets()
dataset = minari.load_dataset(name)
env = dataset.recover_environment()
for episode, about in zip(dataset, dataset.storage.get_episode_metadata(dataset.episode_indices)):
    observation, _ = env.reset(seed=about["seed"])
    for step, action in enumerate(episode.actions):
        assert all((seen == episode.observations[k][step]).all() for k, seen in observation.items())
        observation, reward, terminated, truncated, info = env.step(action)
        assert (reward, terminated) == (episode.rewards[step], episode.terminations[step])
        assert all(np.all(value == episode.infos[key][step + 1]) for key, value in info.items())
    assert (terminated or truncated) and len(episode.observations["gain"]) == len(episode) + 1
print(dataset.total_episodes)
"""


def episodes_in(root):
    (folder,) = Path(root).glob("*/data")
    return [vars(episode) for episode in MinariDataset(folder)]


def replayed(root):
    settings = os.environ | {"MINARI_DATASETS_PATH": str(Path(root).resolve())}
    return int(subprocess.check_output([sys.executable, "-c", REPLAY], env=settings, cwd="/"))


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--env Delivery --scenario daily --set intervals=4",
        "--channels pool.npy --set users=4",
        "--scenario aged --set intervals=2",
    ],
)
def test_a_fresh_process_loads_and_replays_it(lgsbf, flags):
    np.save("pool.npy", 1e-6 * gaussian(np.random.default_rng(0), 40, 3, 2))
    assert lgsbf(f"dataset --episodes 12 --out data {flags}")[0] == 0
    Path("pool.npy").unlink()
    assert replayed("data") == 12


@pytest.mark.parametrize("expert", ["greedy", "random", "all-on"])
@pytest.mark.parametrize(
    ("preset", "changes"),
    [("tight-backhaul", {}), ("paper", {"max_stations_per_group": 2, "users": 8, "sinr_db": 0})],
)
def test_legal_moves_end_at_the_experts_decision(lgsbf, expert, preset, changes):
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    code, _, err = lgsbf(
        f"dataset --expert {expert} --scenario {preset} --episodes 5 --beamformers --out data",
        *flags,
    )
    assert code == 0, err
    for seed, episode in enumerate(episodes_in("data")):
        instance = Scenario.preset(preset, **changes).sample(seed)
        seen, infos, actions = episode["observations"], episode["infos"], episode["actions"]
        assert infos["action_mask"][np.arange(len(actions)), actions].all()
        assert not infos["undone"].any()
        reached = Decision(seen["active"][-1], seen["backhaul"][-1][:, : instance.groups])
        assert reached == agents.make(expert).decide(instance)
        beams = infos["beamformers"][-1][: instance.groups]
        assert audit(instance, reached, beams) == pytest.approx(infos["power_w"][-1])


def test_a_kill_keeps_episodes_and_the_same_command_completes_them(lgsbf, tmp_path):
    command = "dataset --scenario small --episodes 155 --out"
    process = start(f"{command} killed --workers 2", tmp_path)
    wait_until(lambda: len(list(tmp_path.glob("killed/*/data/episodes/0*"))) >= 2, process)
    process.kill()
    process.communicate()
    kept = episodes_in("killed")
    lgsbf(command, "killed")
    lgsbf(command, "whole")
    whole = episodes_in("whole")
    assert 0 < len(kept) < len(whole) == 155
    for one, other in [
        *zip(kept, whole, strict=False),
        *zip(episodes_in("killed"), whole, strict=True),
    ]:
        assert data_equivalence(one, other, exact=True)


def test_a_full_disk_keeps_episodes(lgsbf, monkeypatch):
    command, flush = "dataset --scenario small --episodes 40 --out data", os.fsync

    def fills_up(descriptor):
        if len(list(Path("data").glob("*/data/episodes/0*"))) >= 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        code, _, err = lgsbf(command)
    assert code == 1
    assert "No space left" in err
    assert len(episodes_in("data")) in (10, 20)
    assert not list(Path("data").rglob("*.partial"))
    assert lgsbf(command)[0] == 0
    assert len(episodes_in("data")) == 40


def test_an_expert_that_fails_is_named(lgsbf):
    expert = f"{ROOT}/examples/my_controller.py:DropFaintLinks"
    code, _, err = lgsbf("dataset --scenario tight-backhaul --episodes 1 --expert", expert)
    assert code == 2
    assert "DropFaintLinks failed on the network of seed 0" in err
