"""Read a Minari dataset of one of our environments, as examples for imitation."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from minari import MinariDataset

from agents.dataset_store import FORMAT_VERSION
from agents.progress import progress
from agents.provenance import SOURCE_FILES
from agents.training import examples
from agents.training.examples import STATES_PER_NETWORK, Lesson, Packed
from lgsbf_env import InputError, Scenario
from lgsbf_env.environments import PARTIAL_DELIVERY, env_name
from lgsbf_env.observation import Sizes, network_space, outlook_space, solution_space
from lgsbf_env.storage import about, read_json
from lgsbf_env.toolkit import flatten


class Recording:
    """`path` is the Minari root or the dataset's own folder."""

    def __init__(self, path: Path) -> None:
        found = [*path.glob("data/metadata.json"), *path.glob("*/data/metadata.json")]
        if len(found) != 1:
            names = "".join(f"\n  {file.parent.parent}" for file in sorted(found))
            raise InputError(
                f"--dataset {path} holds {len(found)} datasets; give the folder of one, made by"
                f" `lgsbf dataset`{names}"
            )
        self.folder = found[0].parent
        with about(found[0]):
            self.env, keywords = _environment_in(found[0])
            source = keywords.pop("scenario", "paper")
            own_channels = self.folder / "channels.npz"
            if isinstance(source, dict) and source.get("channels") and own_channels.exists():
                source["channels"]["path"] = own_channels  # the dataset may have moved
            self.scenario = Scenario.load(source, **keywords)
        self.sizes = Sizes.of_scenario(self.scenario)

    def check_fits(self, env: str, sizes: Sizes) -> None:
        if (env, sizes) != (self.env, self.sizes):
            raise InputError(
                f"the dataset is of {self.env} with {self.sizes}, not {env} with {sizes}"
            )

    def examples(self) -> Packed:
        for file in self.folder.rglob("*.hdf5"):
            SOURCE_FILES.note(file)
        try:
            return examples.pack(self._lessons())
        except (OSError, KeyError) as error:
            raise InputError(f"the dataset in {self.folder} is damaged: {error}") from None

    def _lessons(self) -> Iterator[Lesson]:
        dataset = MinariDataset(self.folder)
        rng = np.random.default_rng(0)
        network_keys = list(
            (outlook_space if self.env == PARTIAL_DELIVERY else network_space)(self.sizes)
        )
        solution_keys = list(solution_space(self.sizes))
        for episode in progress(dataset.iterate_episodes(), "reading", dataset.total_episodes):
            seen = episode.observations

            def at(step: int, keys: list[str], seen: dict = seen) -> dict:
                return {key: seen[key][step].copy() for key in keys}

            if self.env != "SwitchOff":
                for step, action in enumerate(episode.actions):
                    yield Lesson(at(step, network_keys), [{}], action > 0)
            else:
                steps = rng.permutation(len(episode.actions))[:STATES_PER_NETWORK]
                kept = flatten(seen["active"][-1], seen["backhaul"][-1]) > 0
                yield Lesson(at(0, network_keys), [at(step, solution_keys) for step in steps], kept)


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
    return env_name(name), {k: v for k, v in keywords.items() if k not in ("solver", "render_mode")}
