"""A training run, from its options to its best checkpoint."""

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from agents.controller import Controller
from agents.jobs.folder import claimed, folder_named, read_record, settings_file
from agents.jobs.provenance import new_job
from agents.jobs.wording import spelled, warn_no_effect
from agents.jobs.workers import Workers
from agents.learning.families import from_checkpoint
from agents.learning.network import torch_threads
from agents.learning.options import OPTIONS
from agents.learning.planner.probe_fitting import train_by_probes
from agents.learning.tracker import OUTPUTS, Tracker
from agents.training.imitation import imitate
from agents.training.ppo import train_ppo
from agents.training.start import TrainingSetup, start_of
from lgsbf_env import Scenario, checks
from lgsbf_env.errors import unknown_name
from lgsbf_env.scenario import ScenarioSource


@new_job()
def train(
    method: str = "ppo",
    scenario: ScenarioSource | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    **options: Any,
) -> Controller:
    """Train one of the project's own networks, as `lgsbf train` does.

    Args:
        method: `"ppo"`, `"bc"` (behaviour cloning), `"dagger"` or `"probe"`.
        scenario: A preset's name, a TOML path or a `Scenario`. By default the dataset's, or else
            that of `init`, or else `paper`.
        out: A folder for checkpoints, logs and the learning curve. The same call resumes there.
            Without it nothing is kept.
        overwrite: Discard what `out` holds.
        workers: Threads or processes. The result stays the same.
        **options: The command's flags, with `_` for `-`, and changes to the scenario. `dataset` may
            be a `MinariDataset`, `init` a controller that `train` or `make` returned, and `expert`
            any controller.

    Returns:
        The checkpoint that did best on validation, as a controller.
    """
    fields = {name: value for name, value in options.items() if name not in OPTIONS}
    for name in (
        fields.keys() - Scenario.__dataclass_fields__.keys() - {"station_class", "sleep_category"}
    ):
        raise unknown_name("option", name, [*OPTIONS, *Scenario.__dataclass_fields__])
    given = {name: value for name, value in options.items() if name in OPTIONS}
    given = {name: value for name, value in given.items() if value is not None}
    overwrite = checks.flag("overwrite", overwrite)
    if out is None:
        warn_no_effect([spelled("overwrite")] if overwrite else [], f"without {spelled('out')}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder_named(out) or Path(scratch)
        run(
            given | {"method": method},
            scenario,
            fields,
            folder,
            Workers(workers),
            overwrite,
        )
        return from_checkpoint(folder / "best")


def run(
    given: Mapping[str, Any],
    source: ScenarioSource | None,
    fields: Mapping[str, Any],
    folder: Path,
    workers: Workers,
    overwrite: bool,
    announce: Callable[[TrainingSetup], None] = lambda _: None,
) -> Tracker:
    """Train in `folder`, or resume there.

    `given` has only the options that the user has set, and `fields` the changes to the scenario.
    """
    earlier = None if overwrite else read_record(settings_file(folder, "train"))
    start = start_of(given, source, fields, earlier.settings if earlier else {})
    announce(start)
    options = start.options
    if options.method == "bc" and workers.count > 1:
        warn_no_effect([spelled("workers")], f"with {spelled('method', 'bc')}")
    with (
        claimed(folder, "train", start.settings, lambda _: OUTPUTS, overwrite),
        torch_threads(options.threads),
    ):
        tracker = Tracker(folder, start.network, start.scenario, options, start.settings)
        try:
            if options.method == "ppo":
                train_ppo(tracker, workers)
            elif options.method == "probe":
                train_by_probes(tracker, workers)
            else:
                imitate(tracker, start.expert, workers, start.examples)
        finally:
            tracker.logger.close()
    if tracker.miss(tracker.best):
        warnings.warn(
            "no checkpoint met the service targets on validation, so the best is the nearest miss;"
            " train for longer",
            stacklevel=4,
        )
    return tracker
