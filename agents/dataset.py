"""Record a controller as a Minari dataset."""

import hashlib
import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from agents.dataset_store import EPISODES_PER_FILE, DatasetStore, outputs
from agents.demonstration import Demonstrator, ordered_moves
from agents.journal import confirm_reuse
from agents.parallel import Workers
from agents.progress import progress
from agents.registry import build, identity
from agents.run_folder import Settings, claimed, read_record, settings_file
from agents.seeds import network_seeds
from lgsbf_env import Scenario
from lgsbf_env.environments import ENVIRONMENTS, DeliveryEnv, Step, SwitchOffEnv
from lgsbf_env.storage import as_fields

_LONGEST_ID = 80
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
        content = io.BytesIO()
        with h5py.File(content, "w") as file:
            for index, seed in enumerate(self.seeds[first : first + EPISODES_PER_FILE], first):
                actions, steps = self.episode(seed)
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

    def episode(self, seed: int) -> tuple[list[Any], list[Step]]:
        """The actions, and the reset and steps that go with them."""
        return self._switch_off(seed) if self.env == "SwitchOff" else self._delivery(seed)

    def _delivery(self, seed: int) -> tuple[list[Any], list[Step]]:
        env = ENVIRONMENTS[self.env](self.scenario)
        assert isinstance(env, DeliveryEnv)
        expert = Demonstrator(self.expert, seed)
        actions = []
        steps = [self._reset(env, seed)]
        while not any(steps[-1][2:4]):
            actions.append(env.action_for(expert.decide(env.instance)))
            steps.append(self._annotated(env, env.step(actions[-1])))
        return actions, steps

    def _switch_off(self, seed: int) -> tuple[list[Any], list[Step]]:
        """Any order of the expert's moves is legal, unless a group's stations are limited."""
        env = SwitchOffEnv(self.scenario)
        expert = Demonstrator(self.expert, seed)
        start = self._reset(env, seed)
        goal = expert.decide(env.instance)
        last: list[int] = []  # moves that were undone, and so are put off
        for _ in range(_ORDERS_TRIED):
            actions = []
            steps = [self._reset(env, seed) if last else start]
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
    build(expert)
    recorder = Recorder(
        expert, scenario, env, network_seeds("training", seed, episodes), beamformers
    )
    settings = {
        "expert": identity(expert),
        "env": env,
        "episodes": episodes,
        "seed": seed,
        "beamformers": beamformers,
        "scenario": as_fields(scenario),
    }
    name = _dataset_id(root, expert, settings, overwrite)
    store = DatasetStore(root / name, env, expert, scenario)
    if overwrite:
        store.check_nothing_added()
    with claimed(root / name, "dataset", settings, outputs, overwrite):
        store.open(episodes)
        confirm_reuse(
            root / name,
            "episodes",
            store.episodes,
            stored=store.actions,
            replayed=lambda index: recorder.episode(recorder.seeds[index])[0],
        )
        if store.is_published(episodes):
            return name
        store.check_nothing_added()
        firsts = range(store.episodes, episodes, EPISODES_PER_FILE)
        with (
            workers.map(recorder, firsts) as files,
            progress(None, "episodes", episodes, store.episodes) as bar,
        ):
            for content in files:
                store.add(content)
                bar.update(store.episodes - bar.n)
        store.publish()
    return name


def _dataset_id(root: Path, expert: str, settings: Settings, overwrite: bool) -> str:
    """The expert and the environment; and a hash, if other networks have that id in this root."""
    stem = re.sub(r"[^a-z0-9]+", "-", f"{Path(expert).name}-{settings['env']}".lower())
    stem = stem.strip("-")[-_LONGEST_ID:]
    networks = json.dumps([settings["seed"], settings["scenario"]], sort_keys=True)
    plain = f"{stem}-v0"
    hashed = f"{stem}-{hashlib.sha256(networks.encode()).hexdigest()[:8]}-v0"
    if (root / hashed).exists():
        return hashed
    earlier = read_record(settings_file(root / plain, "dataset"))
    if earlier is None or overwrite:
        return plain
    same = all(earlier.settings.get(key) == settings[key] for key in ("seed", "scenario"))
    return plain if same else hashed
