"""Open a Minari dataset of one of our environments."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from minari import EpisodeData, MinariDataset

from agents.datasets.store import FORMAT_VERSION
from agents.jobs.progress import progress
from agents.jobs.provenance import SOURCE_FILES
from agents.jobs.scenarios import scenario_stored_in
from agents.jobs.wording import spelled
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import PLUG_INS, task_named
from lgsbf_env.observation import Sizes
from lgsbf_env.storage import about, read_json


class Recording:
    """From a `MinariDataset`, with its selection of episodes; its folder; or its Minari root."""

    def __init__(self, source: MinariDataset | str | os.PathLike[str]) -> None:
        self.selection = None
        if isinstance(source, MinariDataset):
            self.selection = [int(index) for index in source.episode_indices]
            self.folder = Path(source.storage.data_path)
            if not self.selection:
                raise InputError("the dataset has no episodes")
        else:
            self.folder = _only_dataset_in(Path(source))
        with about(file := self.folder / "metadata.json"):
            self.env, self._keywords = _environment_in(file)

    def scenario(self, **changes: Any) -> Scenario:
        keywords = dict(self._keywords)
        source = keywords.pop("scenario", "paper")
        own_channels = self.folder / "channels.npz"
        if isinstance(source, dict) and source.get("channels") and own_channels.exists():
            moved = source["channels"] | {"path": own_channels}
            source = source | {"channels": moved}
        with about(self.folder / "metadata.json"):
            return scenario_stored_in(self.folder, source, **keywords | changes)

    @property
    def log(self) -> Mapping[str, Any]:
        """The stored path and options of the log that was played; empty if none was."""
        source = self._keywords.get("scenario")
        fields = (source if isinstance(source, dict) else {}) | self._keywords
        log = fields.get("traffic")
        return log if isinstance(log, dict) and "path" in log else {}

    def check_fits(self, env: str, scenario: Scenario) -> None:
        """The dataset's observations must be those of this environment on this scenario."""
        plug_ins: dict[str, Any] = dict.fromkeys(PLUG_INS)
        if scenario.replay and scenario.replay.sha256 == self.log.get("sha256"):
            plug_ins["traffic"] = scenario.replay
        elif self.log:
            del plug_ins["traffic"]  # a log's files count in the sizes
        with warnings.catch_warnings(action="ignore"):
            own = Sizes.of_scenario(self.scenario(**plug_ins))
        sizes = Sizes.of_scenario(scenario)
        spaces_for = task_named(env).env.spaces_for
        if env != self.env or spaces_for(sizes) != spaces_for(own):
            raise InputError(f"the dataset is of {self.env} with {own}, not {env} with {sizes}")

    def episodes(self) -> Iterator[EpisodeData]:
        for file in self.folder.rglob("*.hdf5"):
            SOURCE_FILES.note(file)
        try:
            dataset = MinariDataset(self.folder)
            count = dataset.total_episodes if self.selection is None else len(self.selection)
            yield from progress(dataset.iterate_episodes(self.selection), "reading", count)
        except (OSError, KeyError) as error:
            raise InputError(f"the dataset in {self.folder} is damaged: {error}") from None


def _only_dataset_in(path: Path) -> Path:
    found = [*path.glob("data/metadata.json"), *path.glob("*/data/metadata.json")]
    if len(found) != 1:
        names = "".join(f"\n  {file.parent.parent}" for file in sorted(found))
        raise InputError(
            f"{spelled('dataset', str(path))} holds {len(found)} datasets; give the folder of one,"
            f" made by `lgsbf dataset`{names}"
        )
    return found[0].parent


def _environment_in(metadata_file: Path) -> tuple[str, dict[str, Any]]:
    """Its name and scenario keywords. Datasets that Minari derived keep only the spec."""
    try:
        metadata = json.loads(metadata_file.read_bytes())
        spec = json.loads(metadata["env_spec"])
        name, keywords, wrappers = spec["id"], spec["kwargs"], spec["additional_wrappers"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            "it is damaged, or has no env_spec to say which environment it is of"
        ) from None
    if "format" in metadata:
        read_json(metadata_file, "lgsbf-dataset", FORMAT_VERSION)
    if wrappers:
        raise InputError("it was recorded through wrappers; record the plain environment")
    fields = {key: value for key, value in keywords.items() if key not in ("solver", "render_mode")}
    return task_named(name).name, fields
