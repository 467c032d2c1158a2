"""A Minari dataset's files.

HDF5 does not survive a kill in mid-write. So episodes go into small files that appear whole or not
at all, and Minari's main_data.hdf5 only links to them.
"""

import dataclasses
import io
import json
import re
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium
import h5py
import minari
from minari.dataset.minari_dataset import DATASET_ID_RE
from minari.serialization import serialize_space
from minari.storage import get_dataset_path
from numpy.typing import NDArray

from agents.jobs.folder import Outputs, Settings
from agents.jobs.wording import spelled
from lgsbf_env import InputError, Scenario, __version__
from lgsbf_env._internal import Task
from lgsbf_env.storage import about, as_fields, read_json, save_pool, write_atomically

FORMAT_VERSION = 5  # each dataset is written in the first version that can hold it
BEAM_CHANNELS_VERSION = 5  # the first whose beams come with their channels
_BY_TASK_ALONE = 4
EPISODES_PER_FILE = 10
_PUBLISHING_SHARE = 0.05  # of the time; publishing takes longer as the dataset grows


def version_for(scenario: dict[str, Any]) -> int:
    """Until version 4 the task alone decided a dataset's version. Now its scenario may too."""
    return scenario["format_version"] if scenario["format_version"] > _BY_TASK_ALONE else 1


def outputs(settings: Settings) -> Outputs:
    pool = ("data/channels.npz",) if settings["scenario"]["channels"] else ()
    episodes = f"data/episodes/{'[0-9]' * 6}.hdf5"
    return Outputs((episodes,), ("data/main_data.hdf5", "data/metadata.json", *pool), editable=True)


class DatasetStore:
    """The episodes that are there, and Minari's view of them, which is refreshed now and then."""

    def __init__(self, dataset: Path, task: Task, expert: str, scenario: Scenario) -> None:
        self.folder = dataset / "data"
        self.index_file = self.folder / "main_data.hdf5"
        self.metadata_file = self.folder / "metadata.json"
        self.pool = scenario.channels
        self.episodes = self.steps = self.bytes = 0
        self.due = 0.0
        fields = as_fields(scenario)
        if self.pool is not None:
            path = str((self.folder / "channels.npz").resolve())
            fields["channels"] |= {"path": path, "axes": "user,station,antenna"}
        made = gymnasium.make(task.id, scenario=scenario)
        assert made.spec is not None
        spec = dataclasses.replace(made.spec, kwargs={"scenario": fields})
        self.metadata: dict[str, Any] = {
            "dataset_id": dataset.name,
            "data_format": "hdf5",
            "minari_version": minari.__version__,
            "observation_space": serialize_space(made.observation_space),
            "action_space": serialize_space(made.action_space),
            "env_spec": spec.to_json(),
            "algorithm_name": expert,
            "format": "lgsbf-dataset",
            "format_version": max(task.format_version, version_for(fields)),
            "lgsbf_env": __version__,
            "env": task.name,
            "scenario": fields,
        }

    def open(self, most: int) -> None:
        """Make the folder, and count up to `most` episodes that are there."""
        (self.folder / "episodes").mkdir(parents=True, exist_ok=True)
        if self.pool is not None and not (self.folder / "channels.npz").exists():
            save_pool(self.pool, self.folder / "channels.npz")
        while self.episodes < most and (self.folder / _file_of(self.episodes)).exists():
            self._count()

    def array(self, episode: int, name: str) -> NDArray[Any]:
        with h5py.File(self.folder / _file_of(episode), "r") as file:
            return file[f"episode_{episode}/{name}"][()]

    def has_array(self, name: str) -> bool:
        """Whether the first episode, which must be there, has it."""
        with h5py.File(self.folder / _file_of(0), "r") as file:
            return f"episode_0/{name}" in file

    def needs_version(self, version: int) -> None:
        self.metadata["format_version"] = max(self.metadata["format_version"], version)

    def is_published(self, episodes: int) -> bool:
        shown = self._stored_metadata().get("total_episodes", 0)
        return self.episodes == episodes <= shown and self.index_file.exists()

    def check_nothing_added(self) -> None:
        if added := self._added_episodes():
            raise InputError(
                f"{self.index_file} holds {added} episodes that were added through Minari, and"
                f" would be lost; move the dataset, or choose another {spelled('out')}"
            )

    def add(self, content: bytes, last: bool) -> None:
        write_atomically(self.folder / _file_of(self.episodes), content)
        self._count()
        if time.monotonic() > self.due and not last:
            self.publish({})

    def publish(self, notes: dict[str, Any]) -> None:
        start = time.monotonic()
        content = io.BytesIO()
        with h5py.File(content, "w") as file:
            for episode in range(self.episodes):
                name = f"episode_{episode}"
                file[name] = h5py.ExternalLink(_file_of(episode), name)
        write_atomically(self.index_file, content.getvalue())
        totals = {
            "total_episodes": self.episodes,
            "total_steps": self.steps,
            "dataset_size": round(self.bytes / 1e6, 1),
        }
        metadata = self.metadata | notes | self._stored_metadata() | totals
        write_atomically(self.metadata_file, json.dumps(metadata))
        self.due = start + (time.monotonic() - start) / _PUBLISHING_SHARE

    def _stored_metadata(self) -> dict[str, Any]:
        if not self.metadata_file.exists():
            return {}
        with about(self.metadata_file):
            return read_json(self.metadata_file, "lgsbf-dataset", FORMAT_VERSION)

    def _added_episodes(self) -> int:
        """Minari writes episodes into the index itself, where ours are only links."""
        if not self.index_file.exists():
            return 0
        with about(self.index_file), h5py.File(self.index_file, "r") as file:
            return sum(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in file)

    def _count(self) -> None:
        path = self.folder / _file_of(self.episodes)
        with h5py.File(path, "r") as file:
            self.episodes += len(file)
            self.steps += sum(int(episode.attrs["total_steps"]) for episode in file.values())
        self.bytes += path.stat().st_size


def _file_of(episode: int) -> str:
    return f"episodes/{episode // EPISODES_PER_FILE:06d}.hdf5"


def save_dataset(dataset: minari.MinariDataset, dataset_id: str) -> minari.MinariDataset:
    """Store a split or filtered `MinariDataset` under a new id in Minari's root.

    Minari keeps such a selection only in memory. An id without a version gets `-v0`.
    """
    dataset_id = _whole_id(dataset_id)
    folder = Path(get_dataset_path(dataset_id))
    if folder.exists():
        raise InputError(f"{folder} already exists; choose another id")
    source = Path(dataset.storage.data_path)
    if dataset.storage.FORMAT != "hdf5":
        raise InputError(
            f"only HDF5 datasets can be saved, and this one is {dataset.storage.FORMAT}"
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        data = Path(scratch, folder.name, "data")
        data.mkdir(parents=True)
        with (
            h5py.File(source / "main_data.hdf5", "r") as old,
            h5py.File(data / "main_data.hdf5", "w") as new,
        ):
            for place, episode in enumerate(dataset.episode_indices):
                new.copy(old[f"episode_{episode}"], f"episode_{place}")
                new[f"episode_{place}"].attrs["id"] = place
            steps = sum(int(episode.attrs["total_steps"]) for episode in new.values())
        if (source / "channels.npz").exists():
            shutil.copy(source / "channels.npz", data)
        metadata = json.loads((source / "metadata.json").read_bytes()) | {
            "dataset_id": dataset_id,
            "total_episodes": dataset.total_episodes,
            "total_steps": steps,
            "dataset_size": round((data / "main_data.hdf5").stat().st_size / 1e6, 1),
        }
        write_atomically(data / "metadata.json", json.dumps(metadata))
        data.parent.rename(folder)
    return minari.MinariDataset(folder / "data")


def _whole_id(written: str) -> str:
    """One id that Minari cannot parse stops it from listing the whole root."""
    whole = written if re.search(r"-v\d+$", str(written)) else f"{written}-v0"
    *namespaces, name = whole.split("/")
    # Minari takes any folder that holds a `data` for a dataset.
    taken = any(part == "data" or re.search(r"-v\d+$", part) for part in namespaces)
    if taken or "" in namespaces or name.startswith("-v") or not DATASET_ID_RE.fullmatch(whole):
        raise InputError(
            f"Minari cannot list the id {written!r}; write it as name-v0 or namespace/name-v0, in"
            " letters, digits, - and _, with no namespace of one letter or called data"
        )
    return whole
