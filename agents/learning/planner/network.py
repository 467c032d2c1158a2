"""The planner under torch, for training.

Sleeping pays only once the fetches have moved. So stations are chosen first, and the network is
asked again about those that are left.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch
from agents.learning.network import (
    IDLE_LOGIT,
    ActorCriticNetwork,
    keeping_loss,
    live_bits,
    stack_of,
)
from agents.learning.options import TrainingOptions
from agents.learning.planner.features import FEATURES, Edges
from agents.learning.planner.memo import Memo
from agents.learning.planner.messages import ArrayBackend, PlannerOutput
from agents.learning.soap import Soap

_TORCH = ArrayBackend(
    functional.linear,
    lambda values, weight, bias: functional.layer_norm(values, weight.shape, weight, bias),
    torch.relu_,
)


def _layer(width: int) -> nn.ModuleDict:
    return nn.ModuleDict(
        {
            "norm": nn.LayerNorm(width),
            "own": nn.Linear(width, width),
            "peers": nn.Linear(width, width),
            "user": stack_of(2 * width, width, 1, width),
            "station": stack_of(2 * width, width, 1, width),
            "out": nn.Linear(width, width),
        }
    )


def _head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.LayerNorm(inputs), stack_of(inputs, width, 1, outputs))


class PlannerNetwork(ActorCriticNetwork):
    """The planner's trainable network. If `sequential`, it decides sleeps one after another."""

    # Entropy keeps stations open to sleep until the fetches have learned to move.
    # One pass of SOAP teaches as much as three of Adam, and passes are most of the time.
    ppo: ClassVar[dict[str, Any]] = {"ent_coef": 0.01, "n_epochs": 1}
    ppo_defaults: ClassVar[dict[str, Any]] = {
        "envs": 64,
        "batch_size": 64,
        "most_rollout": 256,
        "learning_rate": 0.003,
    }
    optimiser = Soap
    sequential = False

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        width = architecture.width
        self.body = nn.ModuleDict(
            {
                "embed": stack_of(FEATURES, width, 1, width),
                "layers": nn.ModuleList(_layer(width) for _ in range(architecture.layers)),
                "fetch_head": _head(width, width, 1),
                "station_head": _head(2 * width, width, 2),
            }
        )
        self.memo = Memo()
        # Listed once, as walking the modules takes as long as a small batch's arithmetic.
        self._weighted = [pair for pair in self.body.named_modules() if hasattr(pair[1], "bias")]

    def follow(self, notes: dict[str, Any]) -> None:
        self.sequential = bool(notes.get("sequential"))

    def notes(self) -> dict[str, Any]:
        return {"sequential": True} if self.sequential else {}

    def infer(self, given: Edges) -> PlannerOutput:
        weights = {
            f"{name}.{kind}": getattr(module, kind)
            for name, module in self._weighted
            for kind in ("weight", "bias")
        }
        device = weights["embed.0.bias"].device
        tensors = (torch.as_tensor(part, device=device) for part in given)
        return PlannerOutput(Edges(*tensors), weights, _TORCH)

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The fetches as they would be with every station awake."""
        output = BatchInference(self, batch).on()
        bits = torch.cat([output.awake, output.fetch.flatten(1)], 1)
        return torch.where(live_bits(batch), bits, IDLE_LOGIT), output.value

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        """The stations, and then the fetches given the expert's stations."""
        inference = BatchInference(self, batch)
        active = expert[:, : batch["cached"].shape[1]]
        awake = torch.ones_like(active)
        if self.sequential:  # anywhere on the way down
            share_left = torch.rand(len(active), 1, device=active.device)
            awake = active | (torch.rand(active.shape, device=active.device) < share_left)
        fetch = inference.on(active).fetch
        logits = torch.cat([inference.on(awake).awake, fetch.flatten(1)], 1)
        counted = live_bits(batch, active)
        counted[:, : active.shape[1]] = awake
        return keeping_loss(logits, expert, counted, options.caution)


class BatchInference:
    """Runs a planner on one torch batch. Features are computed on the CPU, whatever the device."""

    def __init__(self, network: PlannerNetwork, batch: Batch) -> None:
        self.network = network
        self.batch = batch

    def on(self, active: Tensor | None = None, rows: Tensor | None = None) -> PlannerOutput:
        """By default every station is awake. `rows` picks some of the batch."""
        gain = self.batch["gain"]
        if gain.is_meta:  # that device's tensors have no values
            shapes = (*gain.shape, FEATURES), (*gain.shape, 2), self.batch["member"].shape
            return self.network.infer(Edges(*map(gain.new_empty, shapes)))
        awake = (torch.ones_like(gain[:, 0]) if active is None else active).cpu().numpy() > 0
        picked = slice(None) if rows is None else rows.cpu().numpy()
        seen = {key: part.detach().cpu().numpy()[picked] for key, part in self.batch.items()}
        return self.network.infer(self.network.memo.edges_of(seen, awake[picked]))
