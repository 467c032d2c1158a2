"""A training run, from its options to its best checkpoint."""

from pathlib import Path

import torch

from agents.learning import checkpoint
from agents.learning.controllers import controller_of
from agents.learning.inference import torch_threads
from agents.learning.networks import Architecture, Network
from agents.parallel import Workers
from agents.provenance import SOURCE_FILES
from agents.registry import SHIPPED, WEIGHTS, build
from agents.run_folder import claimed
from agents.training.imitation import imitate
from agents.training.options import TrainingOptions
from agents.training.ppo import train_ppo
from agents.training.probe_fitting import train_by_probes
from agents.training.recorded import Recording
from agents.training.tracker import OUTPUTS, Tracker
from lgsbf_env import InputError, Scenario
from lgsbf_env.observation import Sizes
from lgsbf_env.storage import as_fields


def train(
    options: TrainingOptions,
    scenario: Scenario | None,
    folder: Path,
    workers: Workers,
    overwrite: bool,
) -> Tracker:
    """Without a scenario: the dataset's, or else `paper`."""
    recording = Recording(Path(options.dataset)) if options.dataset else None
    scenario = scenario or (recording.scenario if recording else Scenario())
    with SOURCE_FILES.watching():
        network = _initial_network(options, scenario, recording.env if recording else None)
    controller_of(network, options.search)
    network.to(_checked_device(options.device or "cpu"))
    if options.method == "probe" and not network.architecture.plans:
        raise InputError("--method probe needs the graph policy on Delivery-v1")
    if recording:
        recording.check_fits(network.architecture.env, Sizes.of_scenario(scenario))
    if options.method == "dagger":
        build(options.expert)
    given = recording.examples() if recording else None
    settings = options.settings() | {"scenario": as_fields(scenario)}
    with (
        claimed(folder, "train", settings, lambda _: OUTPUTS, overwrite),
        torch_threads(options.threads),
    ):
        tracker = Tracker(folder, network, scenario, options, settings)
        try:
            if options.method == "ppo":
                train_ppo(tracker, scenario, workers)
            elif options.method == "probe":
                train_by_probes(tracker, scenario, workers)
            else:
                imitate(tracker, scenario, workers, given)
        finally:
            tracker.logger.close()
    return tracker


def _checked_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # each backend has its own way to be absent
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"--device {name} cannot be used: {reason}") from None
    return torch.device(name)


def _initial_network(options: TrainingOptions, scenario: Scenario, recorded: str | None) -> Network:
    env = options.env or recorded
    sizes = Sizes.of_scenario(scenario)
    if options.init is None:
        width = options.width or (32 if options.policy == "graph" else 256)
        torch.manual_seed(options.seed)
        return Network(
            Architecture(env or "SwitchOff", options.policy, width, options.layers, sizes)
        )
    shipped = options.init in SHIPPED
    network = checkpoint.load(WEIGHTS / options.init if shipped else Path(options.init)).network
    saved = network.architecture
    if env not in (None, saved.env):
        raise InputError(f"--init {options.init} is a policy for {saved.env}, not for {env}")
    if saved.kind == "mlp" and saved.sizes != sizes:
        raise InputError(f"--init {options.init} is an MLP for {saved.sizes}, not for {sizes}")
    return network
