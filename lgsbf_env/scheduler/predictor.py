"""The small perceptron that predicts, for one user, what admission and Stage III would do."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.jit.lanes import (
    LANES,
    greater,
    load,
    multiply_add,
    plus,
    splat,
    store,
    sum_of_parts,
)
from lgsbf_env.jit.lean import allocating, inlined, step

Singles = NDArray[np.float32]

_UNITS_AT_ONCE = 2 * LANES


class AdmissionPredictor(NamedTuple):
    """Two hidden layers of ReLUs, whose widths are padded with idle units to whole SIMD values."""

    first: Annotated[Singles, 2]  # [input, unit], with the bias as its last row
    second: Annotated[Singles, 2]  # likewise
    last: Annotated[Singles, 2]  # [output, unit], with the bias as its last column

    @classmethod
    def of(cls, layers: Iterable[tuple[Any, Any]]) -> "AdmissionPredictor":
        """From each layer's weight [output, input] and bias."""
        (first, first_bias), (second, second_bias), (last, last_bias) = layers
        stacked = (
            _padded(np.vstack([first.T, first_bias])),
            _padded(np.vstack([_padded(second).T, second_bias])),
            np.column_stack([_padded(last), last_bias]),
        )
        return cls(*(np.ascontiguousarray(layer, np.float32) for layer in stacked))


def _padded(matrix: Singles) -> Singles:
    return np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % _UNITS_AT_ONCE)))


@cache
def shipped_predictor() -> AdmissionPredictor:
    """That of `drift` and of `Sleep-v0`. Published results rest on it, so it never changes."""
    from safetensors.numpy import load_file

    arrays = load_file(Path(__file__).with_name("forecast.safetensors"))
    return AdmissionPredictor.of((arrays[f"{n}.weight"], arrays[f"{n}.bias"]) for n in range(3))


@allocating
def new_units(predictor: AdmissionPredictor) -> Singles:
    """[hidden layer, unit]: the working space of `predict`."""
    return np.empty((2, max(predictor.first.shape[1], predictor.second.shape[1])), np.float32)


@step
def predict(
    predictor: AdmissionPredictor, features: Singles, units: Singles
) -> tuple[np.float32, np.float32]:
    """The log-odds of being served, and the share of a station's full power that the user adds."""
    _apply_hidden(predictor.first, features, units, 0)
    _apply_hidden(predictor.second, units[0], units, 1)
    return _output(predictor.last, 0, units), _output(predictor.last, 1, units)


@inlined
def _apply_hidden(layer: Singles, inputs: Singles, units: Singles, row: int) -> None:
    """Four separate sums let the processor overlap the additions."""
    count, zeros = len(layer) - 1, splat(np.float32(0))
    for unit in range(0, layer.shape[1], _UNITS_AT_ONCE):
        a, b, c, d = load(layer, count, unit), zeros, zeros, zeros
        for i in range(0, count - 3, 4):
            a = multiply_add(splat(inputs[i]), load(layer, i, unit), a)
            b = multiply_add(splat(inputs[i + 1]), load(layer, i + 1, unit), b)
            c = multiply_add(splat(inputs[i + 2]), load(layer, i + 2, unit), c)
            d = multiply_add(splat(inputs[i + 3]), load(layer, i + 3, unit), d)
        for i in range(count - count % 4, count):
            d = multiply_add(splat(inputs[i]), load(layer, i, unit), d)
        store(units, row, unit, greater(plus(plus(a, b), plus(c, d)), zeros))


@inlined
def _output(layer: Singles, output: int, units: Singles) -> np.float32:
    width, totals = layer.shape[1] - 1, splat(np.float32(0))
    for unit in range(0, width, _UNITS_AT_ONCE):
        totals = multiply_add(load(units, 1, unit), load(layer, output, unit), totals)
    return sum_of_parts(totals) + layer[output, width]
