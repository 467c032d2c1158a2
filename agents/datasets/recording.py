"""Record a controller as a Minari dataset."""

import hashlib
import io
import json
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import minari
import numpy as np
from gymnasium import spaces
from minari.storage import get_dataset_path

from agents.controller_spec import ControllerSpec, Source
from agents.datasets.beams import beams_of, problem_of
from agents.datasets.demonstration import Demonstrator, ExpertStep
from agents.datasets.store import BEAM_CHANNELS_VERSION, EPISODES_PER_FILE, DatasetStore, outputs
from agents.jobs import scenarios
from agents.jobs.folder import Settings, claimed, folder_named, portable, read_record, settings_file
from agents.jobs.journal import confirm_reuse
from agents.jobs.progress import progress
from agents.jobs.provenance import new_job
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import start_afresh
from agents.jobs.workers import Workers
from lgsbf_env import Scenario, checks
from lgsbf_env._internal import NetworkEnv, Purpose, task_named
from lgsbf_env.notices import tell
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.storage import as_fields

_LONGEST_ID = 80
_REFERENCE_EPISODES = 100
_PACKED_FROM_BYTES = 4096
_MODEL_DEPENDENT_ARRAYS = ("rewards", "infos/power_w", "infos/sleep_w")


@new_job()
def record(
    expert: Source = "lgsbf",
    scenario: ScenarioSource | None = None,
    *,
    env: str | None = None,
    episodes: int = 1000,
    seed: int = 0,
    noise: float = 0.0,
    beamformers: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    ray_address: str | None = None,
    **fields: Any,
) -> minari.MinariDataset:
    """Record a controller as a Minari dataset, as `lgsbf dataset` does.

    Args:
        expert: A name as for `make`, a class or a live object.
        scenario: A preset's name, a TOML path or a `Scenario`. By default `paper`.
        env: By default the one that the scenario needs, and else `SwitchOff`.
        episodes: How many.
        seed: Which networks.
        noise: The chance that an action is a random one. The expert's own answer to each
            observation is then kept in `infos["expert_action"]`.
        beamformers: Also store each step's beamformers, with the true channels and the groups
            that they were made for.
        out: A Minari root, where the same call resumes. By default Minari's own.
        overwrite: Discard the dataset of this expert and environment in that root.
        workers: Processes. The episodes stay the same.
        ray_address: Run on this Ray cluster.
        **fields: Changes to the scenario.
    """
    overwrite = checks.flag("overwrite", overwrite)
    chosen = scenarios.given_scenario(scenario, fields)
    task = scenarios.given_task(env, chosen) or task_named("SwitchOff")
    if chosen is not None:
        scenarios.check_playable(chosen, task)
        scenarios.warn_if_unsplit(chosen)
        scenarios.warn_of_unseen(chosen, task)
    recorder = Recorder(
        ControllerSpec.of(expert),
        chosen or Scenario(),
        task.name,
        network_seeds("training", seed, episodes),
        checks.number("noise", noise, 0, 1),
        checks.flag("beamformers", beamformers),
    )
    recorder.expert.make()
    settings = {
        "expert": recorder.expert.identity(),
        "env": task.name,
        "episodes": len(recorder.seeds),
        "seed": int(seed),
        "beamformers": recorder.beamformers,
        "scenario": as_fields(recorder.scenario),
    } | ({"noise": recorder.noise} if noise else {})
    root = folder_named(out) or Path(get_dataset_path())
    folder = root / _dataset_id(root, recorder.expert.name, settings, overwrite)
    _write(recorder, folder, settings, Workers(workers, ray_address), overwrite)
    return minari.MinariDataset(folder.absolute() / "data")


@dataclass(frozen=True)
class Recorder:
    """Called with the index of a file's first episode, it returns that file's content."""

    expert: ControllerSpec
    scenario: Scenario
    env: str
    seeds: range
    noise: float
    beamformers: bool
    beam_channels: bool = True  # with beams; false only to complete an older dataset

    def __call__(self, first: int) -> bytes:
        content = io.BytesIO()
        with h5py.File(content, "w") as file:
            for index, seed in enumerate(self.seeds[first : first + EPISODES_PER_FILE], first):
                arrays = self.episode(seed)
                group = file.create_group(f"episode_{index}")
                group.attrs.update(id=index, seed=seed, total_steps=len(arrays["actions"]))
                for name, array in arrays.items():
                    large = array.nbytes > _PACKED_FROM_BYTES
                    packing = {"compression": "gzip", "chunks": array.shape} if large else {}
                    group.create_dataset(name, data=array, track_times=False, **packing)
        return content.getvalue()

    def episode(self, seed: int) -> dict[str, np.ndarray]:
        """Its arrays, by Minari's paths."""
        steps, answers, actions = zip(*self._expert_steps(seed), strict=True)
        observations, rewards, terminations, truncations, infos = zip(*steps, strict=True)
        columns: dict[str, Any] = {"actions": actions[:-1], "rewards": rewards[1:]}
        columns |= {"terminations": terminations[1:], "truncations": truncations[1:]}
        columns |= _columns("observations", observations) | _columns("infos", infos)
        if self.noise:
            columns["infos/expert_action"] = [*answers[:-1], np.zeros_like(answers[0])]
        return {name: np.array(values) for name, values in columns.items()}

    def _expert_steps(self, seed: int) -> list[ExpertStep]:
        env = task_named(self.env).env(self.scenario)
        rng = np.random.default_rng([seed, Purpose.NOISE])

        def override(_: Any) -> Any:
            return _random_action(env, rng) if rng.random() < self.noise else None

        def more_info() -> dict[str, Any]:
            info: dict[str, Any] = {"action_mask": env.action_masks()}
            if self.beamformers:
                info |= beams_of(env)
            if self.beamformers and self.beam_channels:
                info |= problem_of(env)
            return info

        expert = Demonstrator(self.expert.name, self.expert.make, seed)
        return expert.expert_steps(env, override if self.noise else None, more_info)

    def returns(self, seed: int) -> tuple[float, float | None]:
        """Of random play; and of the expert without noise, if the dataset does not hold that."""
        env = task_named(self.env).env(self.scenario)
        rng = np.random.default_rng([seed, Purpose.NOISE])
        env.reset(seed=seed)
        steps = [env.step(_random_action(env, rng))]
        while not any(steps[-1][2:4]):
            steps.append(env.step(_random_action(env, rng)))
        clean = replace(self, noise=0.0).episode(seed)["rewards"].sum() if self.noise else None
        return sum(step[1] for step in steps), clean


def _random_action(env: NetworkEnv, rng: np.random.Generator) -> Any:
    """Uniform among those that the masks allow."""
    masks = env.action_masks()
    if isinstance(env.action_space, spaces.Discrete):
        return int(rng.choice(np.flatnonzero(masks)))
    if isinstance(env.action_space, spaces.MultiDiscrete):
        return rng.integers(env.action_space.nvec)
    may_be_set = masks[1::2]
    return (may_be_set & (rng.random(len(may_be_set)) < 0.5)).astype(np.int8)


def _columns(name: str, rows: tuple[Any, ...]) -> dict[str, Any]:
    if not isinstance(rows[0], dict):
        return {name: rows}
    return {f"{name}/{key}": [row[key] for row in rows] for key in rows[0]}


def _write(
    recorder: Recorder, folder: Path, settings: Settings, workers: Workers, overwrite: bool
) -> None:
    """Write the dataset, or complete it."""
    episodes = len(recorder.seeds)
    store = DatasetStore(folder, task_named(recorder.env), recorder.expert.name, recorder.scenario)
    if overwrite:
        store.check_nothing_added()
    with claimed(folder, "dataset", settings, outputs, overwrite):
        store.open(episodes)
        if recorder.beamformers:
            recorder = _with_beams_as_in(store, recorder)
        confirm_reuse(
            folder,
            "episodes",
            store.episodes,
            stored=lambda index: _checked_values(partial(store.array, index)),
            replayed=lambda index: _checked_values(
                recorder.episode(recorder.seeds[index]).__getitem__
            ),
        )
        if store.is_published(episodes):
            return
        store.check_nothing_added()
        firsts = range(store.episodes, episodes, EPISODES_PER_FILE)
        with (
            workers.map(recorder, firsts) as files,
            progress(None, "episodes", episodes, store.episodes) as bar,
        ):
            for content in files:
                store.add(content, last=store.episodes + EPISODES_PER_FILE >= episodes)
                bar.update(store.episodes - bar.n)
        store.publish(_reference_scores(recorder, store, workers))


def _with_beams_as_in(store: DatasetStore, recorder: Recorder) -> Recorder:
    """Keep to the layout of the episodes that are there, as Minari needs the same keys in all."""
    if not store.episodes or store.has_array("infos/channels"):
        store.needs_version(BEAM_CHANNELS_VERSION)
        return recorder
    warnings.warn(
        "this dataset was begun by an earlier release, and lacks the channels that its beams were"
        f" made for; to store them, {start_afresh()}",
        stacklevel=5,
    )
    return replace(recorder, beam_channels=False)


def _checked_values(array_named: Callable[[str], np.ndarray]) -> np.ndarray:
    """Return an episode's actions and totals, which change if the expert or the model does."""
    totals = [np.abs(array_named(name)).sum() for name in _MODEL_DEPENDENT_ARRAYS]
    return np.append(array_named("actions"), totals)


def _reference_scores(recorder: Recorder, store: DatasetStore, workers: Workers) -> dict[str, Any]:
    """For `minari.get_normalized_score`: 0 is random play, and 1 is the expert without noise."""
    seeds = recorder.seeds[:_REFERENCE_EPISODES]
    with workers.map(recorder.returns, seeds) as played:
        random, expert = zip(*progress(played, "reference scores", len(seeds)), strict=True)
    if not recorder.noise:
        expert = tuple(store.array(index, "rewards").sum() for index in range(len(seeds)))
    if np.mean(expert) <= np.mean(random):
        tell("the expert does no better than random play, so there is no normalised score")
        return {}
    return {
        "ref_min_score": float(np.mean(random)),
        "ref_max_score": float(np.mean(expert)),
        "num_episodes_average_score": len(seeds),
    }


def _dataset_id(root: Path, expert: str, settings: Settings, overwrite: bool) -> str:
    """The expert and the environment; and a hash, if another dataset has that id in this root."""
    stem = re.sub(r"[^a-z0-9]+", "-", f"{Path(expert).name}-{settings['env']}".lower())
    stem = stem.strip("-")[-_LONGEST_ID:]
    networks = _networks_of(settings)
    hashed = [
        f"{stem}-{hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:8]}-v0"
        for part in (networks, [*networks, expert, settings.get("noise")])
    ]
    usual = f"{stem}-v0", *hashed
    # Format 4 hashed a log's path too, so such a dataset may have any hash.
    others = sorted(folder.name for folder in root.glob(f"{stem}-{'[0-9a-f]' * 8}-v0"))
    holders = {
        name: read_record(settings_file(root / name, "dataset")) for name in (*usual, *others)
    }
    existing = {name: held.settings for name, held in holders.items() if held is not None}
    of_expert = [name for name, held in existing.items() if _is_of(held, expert, settings)]
    for name in of_expert:
        if _networks_of(existing[name]) == networks:
            return name
    if overwrite and f"{stem}-v0" in of_expert:
        return f"{stem}-v0"
    return next((name for name in usual if name not in existing), hashed[-1])


def _networks_of(settings: Settings) -> list[Any]:
    return [settings.get("seed"), portable(settings).get("scenario")]


def _is_of(held: Settings, expert: str, settings: Settings) -> bool:
    """By the expert's name, without the hash of its content: a changed one is not another."""
    name = re.sub(r" [0-9a-f]{16}$", "", str(held.get("expert")))
    return name == expert and held.get("noise") == settings.get("noise")
