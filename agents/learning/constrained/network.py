"""A graph network over stations and waiting requests. numpy runs it, and torch trains it.

Twice, each station tells its requests about itself, each request compares its stations, and each
station sums up what its requests answer. The second round lets stations settle which one wakes.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env._internal import link_features
from lgsbf_env.environments import SleepEnv

STATION_WIDTH, LINK_WIDTH, SHARED_WIDTH = 48, 24, 16
PRICES = 2  # of waiting and of dropping; every station sees both
ROUNDS = 2
_INPUTS = len(SleepEnv.features) + link_features.STATION_FEATURES + PRICES
_SUM_SCALE = 0.3  # keeps a sum over a station's requests of order 1


def layer_shapes() -> dict[str, tuple[int, int]]:
    """By name: each linear layer's outputs and inputs."""
    shapes = {"station": (STATION_WIDTH, _INPUTS)}
    for n in range(ROUNDS):
        shapes[f"to_links_{n}"] = LINK_WIDTH, STATION_WIDTH
        shapes[f"link_{n}"] = LINK_WIDTH, LINK_WIDTH if n else link_features.LINK_FEATURES
        shapes[f"request_{n}"] = LINK_WIDTH, 2 * LINK_WIDTH
        shapes[f"answer_{n}"] = LINK_WIDTH, LINK_WIDTH
        shapes[f"station_{n}"] = STATION_WIDTH, STATION_WIDTH + LINK_WIDTH
    shapes["shared"] = SHARED_WIDTH, STATION_WIDTH
    shapes["last"] = 2 * STATION_WIDTH, STATION_WIDTH + 2 * SHARED_WIDTH
    shapes["logits"] = link_features.SERVE + 1, 2 * STATION_WIDTH
    shapes["value"] = 1, 2 * STATION_WIDTH
    return shapes


class Operations(NamedTuple):
    """What numpy and torch spell differently."""

    module: Any
    linear: Callable[[Any, Any, Any], Any]  # inputs, weight and bias
    relu: Callable[[Any], Any]
    rows: Callable[[Any, Any], Any]  # the rows of a matrix that an index names
    sum_rows: Callable[[Any, Any, int], Any]  # the reverse, into so many rows


def _sum_rows(values: Any, index: Any, rows: int) -> Any:
    return (np.arange(rows)[:, None] == index).astype(values.dtype) @ values


NUMPY = Operations(
    np,
    lambda inputs, weight, bias: inputs @ weight.T + bias,
    lambda values: np.maximum(values, 0),
    lambda matrix, index: matrix[index],
    _sum_rows,
)


def logits_and_values(
    weights: Mapping[str, Any], graph: Any, prices: Any, operations: Operations = NUMPY
) -> tuple[Any, Any]:
    """Return [station, action] the logits, and [network] the value.

    `graph` is a `SleepGraph` of networks of one size, and `prices` is [network, `PRICES`].
    """
    xp, linear, relu, rows, sum_rows = operations

    def layer(name: str, *inputs: Any) -> Any:
        joined = xp.concatenate(inputs, axis=-1) if len(inputs) > 1 else inputs[0]
        return linear(joined, weights[f"{name}.weight"], weights[f"{name}.bias"])

    networks, count = len(prices), len(graph.stations)
    own = graph.stations.reshape(networks, count // networks, -1)
    shown = xp.broadcast_to(prices[:, None], (*own.shape[:2], PRICES))
    stations = relu(layer("station", own, shown)).reshape(count, -1)

    links, index = graph.links, graph.link_station.reshape(-1)
    by_link = *graph.link_station.shape, LINK_WIDTH
    reach = graph.links[:, :, :1]
    for n in range(ROUNDS):
        told = rows(layer(f"to_links_{n}", stations), index).reshape(by_link)
        links = relu(layer(f"link_{n}", links) + told)
        request = layer(f"request_{n}", xp.amax(links, 1), _SUM_SCALE * (links * reach).sum(1))
        links = relu(layer(f"answer_{n}", links) + request[:, None])
        answers = sum_rows(links.reshape(len(index), LINK_WIDTH), index, count)
        stations = stations + relu(layer(f"station_{n}", stations, _SUM_SCALE * answers))

    stations = stations.reshape(networks, count // networks, -1)
    shared = layer("shared", stations)
    mean = xp.broadcast_to(shared.mean(1)[:, None], shared.shape)
    last = relu(layer("last", stations, mean, xp.amax(shared, 1)[:, None] - shared))
    logits = layer("logits", last).reshape(count, -1)
    return xp.where(graph.allowed, logits, -1e9), layer("value", last).sum((1, 2))


def price_inputs(relative_prices: Any) -> Any:
    """Scale `wait_w` and `drop_w` [..., 2], in mean static powers, to the network's inputs."""
    wait, drop = np.moveaxis(relative_prices, -1, 0)
    return np.stack([np.log(0.25 + 25 * wait), np.log(drop / 2.5)], -1).astype(np.float32)
