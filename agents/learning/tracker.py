"""What every training method does between its stages: validate, log, and save."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from agents.classical.lgsbf import LGSBF
from agents.controller import Controller
from agents.jobs.folder import Outputs
from agents.jobs.journal import confirm_reuse
from agents.jobs.pictures import optional_picture
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import spelled
from agents.learning import checkpoint
from agents.learning.checkpoint import Arrays, Checkpoint
from agents.learning.families import Learned
from agents.learning.network import ActorCriticNetwork, as_arrays, as_tensors
from agents.learning.options import TrainingOptions
from agents.learning.validation import validate
from agents.rollout import networks_of
from agents.scoring import Figures, sums_of
from lgsbf_env import InputError, Scenario
from lgsbf_env.storage import write_atomically

OUTPUTS = Outputs(
    work=("last/checkpoint.json", "rounds/[0-9]*.safetensors"),
    results=(
        "best/checkpoint.json",
        f"best/{checkpoint.WEIGHTS_PATTERN}",
        f"last/{checkpoint.WEIGHTS_PATTERN}",
        "tensorboard/events.out.tfevents.*",
        "learning-curve.csv",
        "learning-curve.png",
    ),
)


class Tracker:
    """Restores `network` from the folder's last checkpoint, if there is one."""

    def __init__(
        self,
        folder: Path,
        network: ActorCriticNetwork,
        scenario: Scenario,
        options: TrainingOptions,
        settings: dict[str, Any],
    ) -> None:
        self.folder = folder
        self.network = network
        self.scenario = scenario
        self.options = options
        self.settings = settings
        self.settlement = network.architecture.task.settlement_for(scenario)
        self.has_targets = scenario.has_targets and self.settlement.partial
        self.measured = self.settlement.measured
        if self.has_targets:
            self.measured = ("total_w", "dropped", *("delay_ms",) * self.settlement.queues)
        self.scored = self.measured[0]
        seeds = network_seeds("validation", 0, options.validation_episodes)
        self.episodes = [(networks_of(scenario, seed, self.settlement), seed) for seed in seeds]
        self.logger = Logger(None, [TensorBoardOutputFormat(str(folder / "tensorboard"))])
        self.curve: list[dict[str, Any]] = []
        self._optimiser_state: Arrays = {}
        if (folder / "last" / "checkpoint.json").exists():
            _, weights, notes, self._optimiser_state = checkpoint.load(folder / "last")
            network.load_state_dict(as_tensors(weights))
            network.follow(notes)
            self.curve, self.expert_w = notes["curve"], notes["lgsbf_w"]
            self._confirm_last_stage()
        else:
            self.expert_w = self._validate(LGSBF())[self.scored]

    def _confirm_last_stage(self) -> None:
        controller = self.controller()
        confirm_reuse(
            self.folder,
            f"checkpoint after {self.samples_done} samples",
            1,
            stored=lambda _: self.curve[-1][self.scored],
            replayed=lambda _: self._validate(controller)[self.scored],
        )

    @property
    def stages_done(self) -> int:
        return len(self.curve)

    @property
    def samples_done(self) -> int:
        return int(self.curve[-1]["samples"]) if self.curve else 0

    @property
    def best(self) -> dict[str, float]:
        """Under service targets: the least power that meets them, or else the nearest miss."""
        return min(self.curve, key=lambda point: (self.miss(point), point[self.scored]))

    def miss(self, point: dict[str, float]) -> float:
        """By how much it is beyond its worst target, as a share of its figure; 0 if it is not."""
        limits = {"dropped": self.scenario.max_dropped, "delay_ms": self.scenario.max_delay_ms}
        missed = [
            1 - limit / point[name]
            for name, limit in limits.items()
            if self.has_targets and limit is not None and point[name] > limit
        ]
        return max(missed, default=0.0)

    def restore(self, optimiser: torch.optim.Optimizer) -> None:
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, tensor in as_tensors(self._optimiser_state).items():
            index, name = key.split(".")
            state.setdefault(int(index), {})[name] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})

    def seed_stage(self) -> int:
        """Each stage has its own seed, so that a resumed run equals an unbroken one."""
        seed = int(
            np.random.SeedSequence([self.options.seed, self.stages_done]).generate_state(1)[0]
        )
        torch.manual_seed(seed)
        return seed

    def end_stage(self, samples: int, optimiser: torch.optim.Optimizer, **resumed: Any) -> str:
        """Returns a few words for the progress bar. `resumed` is kept with the curve's point."""
        if not all(weights.isfinite().all() for weights in self.network.parameters()):
            raise InputError(f"training diverged; lower {spelled('learning_rate')}")
        point = {"samples": samples} | self._validate(self.controller()) | resumed
        self.curve.append(point)
        for name in self.measured:
            self.logger.record(f"validation/{name}", point[name])
        self.logger.dump(samples)
        history = {"settings": self.settings, "lgsbf_w": self.expert_w}
        if self.best is point:
            checkpoint.save(self.folder / "best", self._checkpoint(history | {"validation": point}))
        self._write_curve()
        state = {
            f"{index}.{name}": tensor
            for index, tensors in optimiser.state_dict()["state"].items()
            for name, tensor in tensors.items()
        }
        last = self._checkpoint(history | {"curve": self.curve})
        checkpoint.save(self.folder / "last", last._replace(optimiser=as_arrays(state)))
        return f"{point[self.scored]:.1f} W, lgsbf {self.expert_w:.1f} W"

    def _checkpoint(self, history: dict[str, Any]) -> Checkpoint:
        network = self.network
        notes = {"search": self.options.search} | network.notes() | history
        return Checkpoint(network.architecture, network.weights(), notes, {})

    def controller(self, **notes: Any) -> Learned:
        """As the network stands now."""
        return Learned(self._checkpoint(notes))

    def _validate(self, controller: Controller) -> dict[str, float]:
        scores = validate(controller, self.episodes, self.scenario, self.settlement)
        if self.has_targets:
            sums = [sums_of(score, self.scenario, self.settlement) for score in scores]
            total_w, limited, _ = Figures.pooled(sums)
            return dict(zip(self.measured, (total_w, *limited.tolist()), strict=False))
        return {name: float(np.mean([getattr(s, name) for s in scores])) for name in self.measured}

    def _write_curve(self) -> None:
        columns = ("samples", *self.measured)
        rows = [columns, *([point[name] for name in columns] for point in self.curve)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        write_atomically(self.folder / "learning-curve.csv", text)
        with optional_picture("learning-curve.png"):
            self._draw_curve()

    def _draw_curve(self) -> None:
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots()
        samples = [point["samples"] for point in self.curve]
        power_w = [point[self.scored] for point in self.curve]
        axes.plot(samples, power_w, "o-", label=self.options.method)
        axes.axhline(self.expert_w, color="0.4", linestyle="--", label="lgsbf")
        counted = "environment steps" if self.options.counts_steps else "samples seen"
        axes.set(xlabel=counted, ylabel=f"validation {self.scored.removesuffix('_w')} (W)")
        axes.legend()
        figure.savefig(self.folder / "learning-curve.png", dpi=120)
