"""Record a controller as a Minari dataset.

HDF5 does not survive a kill in mid-write. So episodes go into small files that appear whole or not
at all, and Minari's main_data.hdf5 only links to them.
"""

import io
import json
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium
import h5py
import minari
import numpy as np
from minari.serialization import serialize_space

from agents import make
from agents.demonstration import Demonstrator, ordered_moves
from agents.parallel import Workers
from agents.progress import progress
from agents.registry import identity
from agents.run_folder import claimed
from agents.seeds import network_seeds
from lgsbf_env import Scenario, __version__
from lgsbf_env.envs.base import ENVIRONMENTS, Step
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv
from lgsbf_env.errors import unknown_name
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.channel_file import save_pool
from lgsbf_env.files.scenario_file import as_fields

FORMAT_VERSION = 1
_EPISODES_PER_FILE = 10
_ORDERS_TRIED = 50


@dataclass(frozen=True)
class Recorder:
    """Called with the index of a file's first episode, it returns that file's content."""

    expert: str
    scenario: Scenario
    env: str
    seeds: range
    beamformers: bool

    def __call__(self, first: int) -> bytes:
        stepwise, content = self.env == "SwitchOff", io.BytesIO()
        with h5py.File(content, "w") as file:
            for index, seed in enumerate(self.seeds[first : first + _EPISODES_PER_FILE], first):
                actions, steps = (self._switch_off if stepwise else self._delivery)(seed)
                observations, rewards, terminations, truncations, infos = zip(*steps, strict=True)
                group = file.create_group(f"episode_{index}")
                group.attrs.update(id=index, seed=seed, total_steps=len(actions))
                arrays = {"actions": actions, "rewards": rewards[1:]}
                arrays |= {"terminations": terminations[1:], "truncations": truncations[1:]}
                for name, rows in (("observations", observations), ("infos", infos)):
                    arrays |= {f"{name}/{key}": [row[key] for row in rows] for key in rows[0]}
                for name, values in arrays.items():
                    array = np.array(values)
                    packing = (
                        {"compression": "gzip", "chunks": array.shape}
                        if array.nbytes > 4096
                        else {}
                    )
                    group.create_dataset(name, data=array, track_times=False, **packing)
        return content.getvalue()

    def _delivery(self, seed: int) -> tuple[list[Any], list[Step]]:
        env, expert = DeliveryEnv(self.scenario), Demonstrator(self.expert, seed)
        actions, steps = [], [self._reset(env, seed)]
        while not steps[-1][2]:
            actions.append(env.action_for(expert.decide(env.instance)))
            steps.append(self._annotated(env, env.step(actions[-1])))
        return actions, steps

    def _switch_off(self, seed: int) -> tuple[list[Any], list[Step]]:
        """Any order of the expert's moves is legal, unless a group's stations are limited."""
        env, expert = SwitchOffEnv(self.scenario), Demonstrator(self.expert, seed)
        start = self._reset(env, seed)
        goal = expert.decide(env.instance)
        last: list[int] = []  # moves that were undone, and so are put off
        for _ in range(_ORDERS_TRIED):
            actions, steps = [], [self._reset(env, seed) if last else start]
            while (moves := ordered_moves(env.descent, goal)) and not steps[-1][4]["undone"]:
                move = min(moves, key=lambda move: last.index(move) if move in last else -1)
                actions.append(env.action_of(move))
                steps.append(self._annotated(env, env.step(actions[-1])))
            if not steps[-1][4]["undone"]:
                if steps[-1][4]["over_capacity"]:
                    raise expert.failure("its decision is over backhaul capacity")
                stop = self._annotated(env, env.step(env.stop_action))
                return [*actions, env.stop_action], [*steps, stop]
            last = [*(other for other in last if other != move), move]
        raise expert.failure(
            "no legal moves reach its decision, which is probably an outage; use --env Delivery"
        )

    def _reset(self, env: DeliveryEnv | SwitchOffEnv, seed: int) -> Step:
        observation, info = env.reset(seed=seed)
        return self._annotated(env, (observation, 0.0, False, False, info))

    def _annotated(self, env: DeliveryEnv | SwitchOffEnv, step: Step) -> Step:
        step[4]["action_mask"] = env.action_masks()
        if self.beamformers:
            _, stations, antennas, groups = env.sizes
            step[4]["beamformers"] = padded = np.zeros((groups, stations, antennas), complex)
            if env.result is not None and env.result.beamformers is not None:
                padded[: len(env.result.beamformers)] = env.result.beamformers
        return step


def record(
    expert: str,
    scenario: Scenario,
    env: str,
    episodes: int,
    seed: int,
    beamformers: bool,
    root: Path,
    workers: Workers,
    overwrite: bool,
) -> str:
    """Write or complete the dataset in the Minari root `root`. Returns its id."""
    if env not in ENVIRONMENTS:
        raise unknown_name("env", env, ENVIRONMENTS)
    make(expert)
    recorder = Recorder(
        expert, scenario, env, network_seeds("training", seed, episodes), beamformers
    )
    name = re.sub(r"[^a-z0-9]+", "-", f"{Path(expert).name}-{env}".lower()).strip("-")[-80:] + "-v0"
    settings = {"expert": identity(expert), "env": env, "episodes": episodes, "seed": seed}
    settings |= {"beamformers": beamformers, "scenario": as_fields(scenario)}
    with claimed(root / name, "dataset", settings, ["data"], overwrite):
        index = _Index(root / name / "data", recorder, name)
        firsts = range(index.episodes, episodes, _EPISODES_PER_FILE)
        with (
            workers.map(recorder, firsts) as files,
            progress(None, "episodes", episodes, index.episodes) as bar,
        ):
            for content in files:
                index.add(content)
                bar.update(index.episodes - bar.n)
        index.publish()
    return name


class _Index:
    """The files that are there, and Minari's view of them, which is refreshed now and then."""

    def __init__(self, folder: Path, recorder: Recorder, name: str) -> None:
        self.folder, self.episodes, self.steps, self.bytes, self.due = folder, 0, 0, 0, 0.0
        (folder / "episodes").mkdir(parents=True, exist_ok=True)
        fields = as_fields(recorder.scenario)
        if (pool := recorder.scenario.channels) is not None:
            save_pool(pool, folder / "channels.npz")
            path = str((folder / "channels.npz").resolve())
            fields["channels"] |= {"path": path, "axes": "user,station,antenna"}
        env = gymnasium.make(f"lgsbf_env/{recorder.env}-v0", scenario=fields)
        assert env.spec is not None
        self.metadata = {
            "dataset_id": name,
            "data_format": "hdf5",
            "minari_version": minari.__version__,
            "observation_space": serialize_space(env.observation_space),
            "action_space": serialize_space(env.action_space),
            "env_spec": env.spec.to_json(),
            "algorithm_name": recorder.expert,
            "format": "lgsbf-dataset",
            "format_version": FORMAT_VERSION,
            "lgsbf_env": __version__,
            "env": recorder.env,
            "scenario": fields,
        }
        while self.episodes < len(recorder.seeds) and (folder / _file_of(self.episodes)).exists():
            self._count()

    def add(self, content: bytes) -> None:
        write_atomically(self.folder / _file_of(self.episodes), content)
        self._count()
        if time.monotonic() > self.due:
            self.publish()

    def _count(self) -> None:
        path = self.folder / _file_of(self.episodes)
        with h5py.File(path, "r") as file:
            self.episodes += len(file)
            self.steps += sum(int(episode.attrs["total_steps"]) for episode in file.values())
        self.bytes += path.stat().st_size

    def publish(self) -> None:
        """This takes longer as the dataset grows, so it is given a twentieth of the time."""
        start, content = time.monotonic(), io.BytesIO()
        with h5py.File(content, "w") as file:
            for episode in range(self.episodes):
                name = f"episode_{episode}"
                file[name] = h5py.ExternalLink(_file_of(episode), name)
        write_atomically(self.folder / "main_data.hdf5", content.getvalue())
        totals = {"total_episodes": self.episodes, "total_steps": self.steps}
        metadata = self.metadata | totals | {"dataset_size": round(self.bytes / 1e6, 1)}
        write_atomically(self.folder / "metadata.json", json.dumps(metadata))
        self.due = start + 20 * (time.monotonic() - start)


def _file_of(episode: int) -> str:
    return f"episodes/{episode // _EPISODES_PER_FILE:06d}.hdf5"
