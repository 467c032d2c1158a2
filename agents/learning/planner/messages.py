"""The planner's message-passing network, run on numpy to decide and on torch to learn.

Given the awake stations, it judges each fetch and each sleep. Sums are weighted by channel
strength, so far nodes fade out and any size will do.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from agents.learning.planner.features import RELATIVE_ALONE, Edges

# An untrained planner fetches a file where its users are heard best, and mostly stays awake.
_GUIDE_SLOPE = 5.0
_FETCH_GAIN = 3.0  # so that the head can soon outweigh the guide
_AWAKE_LOGIT = 1.0


class ArrayBackend(NamedTuple):
    """The operations that differ between numpy and torch."""

    linear: Callable[[Any, Any, Any], Any]  # of the values, a weight and a bias
    norm: Callable[[Any, Any, Any], Any]  # alike
    relu: Callable[[Any], Any]  # in place


class PlannerOutput:
    """One forward pass: logits for fetches and stations, and a value. Heads are computed lazily."""

    def __init__(self, given: Edges, weights: Mapping[str, Any], backend: ArrayBackend) -> None:
        self._given = given
        self._weights = weights
        self._backend = backend
        member = given.member
        self._group_mean = member.swapaxes(1, 2) / member.sum(1)[..., None].clip(min=1)
        peers = member @ self._group_mean
        self._edges = self._mlp("embed", given.features)
        layer = 0
        while f"layers.{layer}.out.bias" in weights:
            self._edges = self._edges + self._messages(f"layers.{layer}", peers)
            layer += 1

    @cached_property
    def fetch(self) -> Any:
        """[batch, station, group]: the log-odds that it should fetch the file, if it is on."""
        links = self._norm("fetch_head.0", _mixed(self._group_mean, self._edges))
        guide = self._group_mean @ self._given.features[..., RELATIVE_ALONE]
        learned = self._mlp("fetch_head.1", links)[..., 0]
        return (_GUIDE_SLOPE * (guide - 0.5) + _FETCH_GAIN * learned).swapaxes(1, 2)

    @property
    def awake(self) -> Any:
        """[batch, station]: the log-odds that it should stay on."""
        return _AWAKE_LOGIT + self._of_stations[..., 0]

    @property
    def value(self) -> Any:
        return self._of_stations[..., 1].mean(1)

    @cached_property
    def _of_stations(self) -> Any:
        stations = self._norm("station_head.0", self._by_station(self._edges))
        return self._mlp("station_head.1", stations)

    def _messages(self, layer: str, peers: Any) -> Any:
        """Each edge hears from its user, its station, and its group's other edges there."""
        normed = self._norm(f"{layer}.norm", self._edges)
        message = self._linear(f"{layer}.own", normed)
        message = message + self._linear(f"{layer}.peers", _mixed(peers, normed))
        message += self._mlp(f"{layer}.user", self._by_user(normed))[:, :, None]
        message += self._mlp(f"{layer}.station", self._by_station(normed))[:, None]
        return self._linear(f"{layer}.out", self._backend.relu(message))

    def _by_user(self, edges: Any) -> Any:
        """[batch, user, 2 x width]."""
        return _flat(self._given.weights.swapaxes(2, 3) @ edges)

    def _by_station(self, edges: Any) -> Any:
        """[batch, station, 2 x width]. A station has about two users' worth of weight."""
        return _flat(self._given.weights.swapaxes(1, 2).swapaxes(2, 3) @ edges.swapaxes(1, 2)) / 2

    def _mlp(self, name: str, values: Any) -> Any:
        return self._linear(f"{name}.2", self._backend.relu(self._linear(f"{name}.0", values)))

    def _linear(self, name: str, values: Any) -> Any:
        return self._backend.linear(values, *self._weight_and_bias(name))

    def _norm(self, name: str, values: Any) -> Any:
        return self._backend.norm(values, *self._weight_and_bias(name))

    def _weight_and_bias(self, name: str) -> tuple[Any, Any]:
        return self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]


def _flat(values: Any) -> Any:
    return values.reshape(*values.shape[:2], -1)


def _mixed(shares: Any, edges: Any) -> Any:
    """[batch, row, station, width], from the users' edges and `shares` [batch, row, user]."""
    return (shares @ _flat(edges)).reshape(*shares.shape[:2], *edges.shape[2:])
