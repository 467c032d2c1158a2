"""The numbers of `numpy.random.default_rng`, for compiled code.

Seeding a `Generator`, or handing one to numba, costs a tenth of a solve each time. A stream is the
same PCG64 as a plain array, and each function here gives what the method that it names gives.
"""

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import allocating, entry, inlined, primitive, step

Entropy: TypeAlias = NDArray[np.uint32]
Stream: TypeAlias = NDArray[np.uint64]
# A stream is a state vector of 64-bit integers. PCG's state and increment take two entries each,
# the lower first. The last two keep the unused half of a 32-bit draw for the next one.
_HAS_SPARE, _SPARE, STATE_SIZE = 4, 5, 6
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_HALF = 0xFFFFFFFF

# Of numpy's `SeedSequence`: each hash's first constant and its factor, and the mixing's factors.
_POOL = 4
_ENTROPY_HASH = 0x43B0D7E5, 0x931E8875
_STATE_HASH = 0x8B51F9DD, 0x58F38DED
_MIXING = 0xCA01F9DD, 0x4973F715

# The ziggurat's layers, and where its tail begins.
_LAYERS = np.loadtxt(Path(__file__).with_name("ziggurat.csv"), delimiter=",")
_BOUND, _WIDTH, _HEIGHT = _LAYERS[:, 0].astype(np.int64), _LAYERS[:, 1].copy(), _LAYERS[:, 2].copy()
_TAIL = 3.6541528853610088
_LARGE_MEAN = 10  # from which numpy draws Poisson numbers in another way


def entropy_of(*seeds: int) -> Entropy:
    """Split seeds into 32-bit integers, as numpy's `SeedSequence` does."""
    entropy = []
    for seed in map(operator.index, seeds):
        entropy += [seed >> bit & _HALF for bit in range(0, seed.bit_length() or 1, 32)]
    return np.array(entropy, np.uint32)


def stream_of(*seeds: int) -> Stream:
    """Return a new stream in the state of `default_rng(seeds)`."""
    stream = np.zeros(STATE_SIZE, np.uint64)
    seed_stream(entropy_of(*seeds), stream)
    return stream


@contextmanager
def continuing(stream: Stream, rng: np.random.Generator) -> Iterator[None]:
    """Within the block, `rng` draws the stream's next numbers. The stream then continues."""
    _set_state(rng, stream)
    yield
    stream[:] = _state_vector_of(rng)


@contextmanager
def streaming(rng: np.random.Generator) -> Iterator[Stream]:
    """Yield a stream that draws `rng`'s next numbers three times as fast. `rng` then continues."""
    stream = np.array(_state_vector_of(rng), np.uint64)
    yield stream
    _set_state(rng, stream)


def _set_state(rng: np.random.Generator, stream: Stream) -> None:
    low, high, increment_low, increment_high, has_spare, spare = stream.tolist()
    rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": high << 64 | low, "inc": increment_high << 64 | increment_low},
        "has_uint32": has_spare,
        "uinteger": spare,
    }


def _state_vector_of(rng: np.random.Generator) -> tuple[int, ...]:
    state = rng.bit_generator.state
    high, low = divmod(state["state"]["state"], 2**64)
    increment_high, increment_low = divmod(state["state"]["inc"], 2**64)
    return low, high, increment_low, increment_high, state["has_uint32"], state["uinteger"]


@inlined
def _hashed(value: int, constant: int, factor: int) -> tuple[int, int]:
    """Return `SeedSequence`'s hash of `value`, and the constant for the next hash."""
    following = constant * factor & _HALF
    value = (value ^ constant) * following & _HALF
    return value ^ value >> 16, following


@entry
def seed_stream(entropy: Entropy, stream: Stream) -> None:
    """Seed `stream` from `entropy`, as `default_rng` does. The stream must come in as zeros."""
    pool = np.empty(max(_POOL, len(entropy)), np.int64)
    constant, factor = _ENTROPY_HASH
    for i in range(len(pool)):
        pool[i] = entropy[i] if i < len(entropy) else 0
        if i < _POOL:
            pool[i], constant = _hashed(pool[i], constant, factor)
    for source in range(len(pool)):
        for target in range(_POOL):
            if source != target:
                value, constant = _hashed(pool[source], constant, factor)
                mixed = (_MIXING[0] * pool[target] - _MIXING[1] * value) & _HALF
                pool[target] = mixed ^ mixed >> 16
    constant, factor = _STATE_HASH
    for i in range(2 * _POOL):  # 32 bits at a time, and each number's higher entry first
        value, constant = _hashed(pool[i % _POOL], constant, factor)
        stream[i // 2 ^ 1] |= np.uint64(value) << np.uint64(32 * (i % 2))
    _initialise(stream)


def _state_pointers(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Pointers to the state and the increment, as 128-bit numbers."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    state = builder.bitcast(data, ir.IntType(128).as_pointer())
    return state, builder.gep(state, [ir.IntType(32)(1)])


def _advanced(builder: Any, state: Any, increment: Any) -> Any:
    return builder.add(builder.mul(state, state.type(_MULTIPLIER)), increment)


def _initialise_in_python(stream: Stream) -> None:
    start, sequence = (int(high) << 64 | int(low) for low, high in stream[:4].reshape(2, 2))
    increment = (2 * sequence + 1) % 2**128
    state = ((start + increment) * _MULTIPLIER + increment) % 2**128
    stream[3::-1] = *divmod(increment, 2**64), *divmod(state, 2**64)


def _next_bits_in_python(stream: Stream) -> int:
    with continuing(stream, rng := np.random.default_rng(0)):
        return rng.bit_generator.random_raw()


@primitive(_initialise_in_python)
def _initialise(_: Any, stream: Any) -> Any:
    """Turn PCG's two seeds into its first state and its increment."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _state_pointers(context, builder, signature, values)
        start, sequence = (builder.load(place, align=8) for place in places)
        increment = builder.or_(builder.shl(sequence, start.type(1)), start.type(1))
        state = _advanced(builder, builder.add(start, increment), increment)
        for value, place in zip((state, increment), places, strict=True):
            builder.store(value, place, align=8)
        return context.get_dummy_value()

    return types.none(stream), emit


@primitive(_next_bits_in_python)
def _next_bits(_: Any, stream: Any) -> Any:
    """Advance, fold the state's halves, and rotate by its top six bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _state_pointers(context, builder, signature, values)
        state = _advanced(builder, *(builder.load(place, align=8) for place in places))
        builder.store(state, places[0], align=8)
        word = ir.IntType(64)
        low, high, turn = (
            builder.trunc(builder.lshr(state, state.type(by)), word) for by in (0, 64, 122)
        )
        folded = builder.xor(low, high)
        back = builder.and_(builder.neg(turn), word(63))
        return builder.or_(builder.lshr(folded, turn), builder.shl(folded, back))

    return types.int64(stream), emit


@inlined
def uniform(stream: Stream) -> float:
    """`random()`."""
    return (_next_bits(stream) >> 11 & 2**53 - 1) * 2.0**-53


@step
def below(stream: Stream, count: int) -> int:
    """`integers(count)`, for a count under 2**31, by Lemire's method."""
    while count > 1:
        if stream[_HAS_SPARE]:
            bits = np.int64(stream[_SPARE])
        else:
            bits = _next_bits(stream)
            stream[_SPARE] = bits >> 32 & _HALF
        stream[_HAS_SPARE] = not stream[_HAS_SPARE]
        scaled = (bits & _HALF) * count
        if scaled & _HALF >= 2**32 % count:
            return int(scaled >> 32)
    return 0


@step
def normal(stream: Stream) -> float:
    """`standard_normal()`, by the ziggurat of Marsaglia and Tsang."""
    while True:
        bits = _next_bits(stream)
        layer = bits & 0xFF
        size = bits >> 9 & 2**52 - 1
        value = (1 - (bits >> 7 & 2)) * (size * _WIDTH[layer])
        if size < _BOUND[layer]:
            return value
        if layer == 0:
            return (1 - (size >> 7 & 2)) * _from_the_tail(stream)
        height = (_HEIGHT[layer - 1] - _HEIGHT[layer]) * uniform(stream) + _HEIGHT[layer]
        if height < math.exp(-0.5 * value * value):
            return value


@step
def _from_the_tail(stream: Stream) -> float:
    while True:
        beyond = -math.log1p(-uniform(stream)) / _TAIL
        if -2 * math.log1p(-uniform(stream)) > beyond * beyond:
            return _TAIL + beyond


@step
def poisson(stream: Stream, mean: float) -> int:
    """`poisson(mean)`: by Knuth's product of uniforms, or for a large mean by rejection."""
    if mean >= _LARGE_MEAN:
        return _poisson_by_rejection(stream, mean)
    if mean == 0:
        return 0
    count, product, bound = 0, uniform(stream), math.exp(-mean)
    while product > bound:
        count += 1
        product *= uniform(stream)
    return count


@step
def _poisson_by_rejection(stream: Stream, mean: float) -> int:
    """Hörmann's transformed rejection with squeeze (1993). The constants are that paper's."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    log_scale = math.log(1.1239 + 1.1328 / (b - 3.4))
    squeeze = 0.9277 - 3.6224 / (b - 2)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        count = math.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= squeeze:
            return count
        if count < 0 or (margin < 0.013 and v > margin):
            continue
        log_hat = math.log(v) + log_scale - math.log(a / (margin * margin) + b)
        if log_hat <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count


@allocating
def reseed(stream: Stream, seeds: Ints) -> None:
    """As `stream_of(*seeds)`, for seeds below 2**63."""
    entropy = np.empty(2 * len(seeds), np.uint32)
    length = 0
    for seed in seeds:
        entropy[length] = seed & _HALF
        entropy[length + 1] = seed >> 32
        length += 2 if seed >> 32 else 1
    stream.fill(0)
    seed_stream(entropy[:length], stream)


@entry
def fill_normal(stream: Stream, scale: float, values: NDArray[np.float64]) -> None:
    """`normal(0, scale, values.shape)`."""
    for index in range(values.size):
        values.flat[index] = scale * normal(stream)


@entry
def fill_uniform(stream: Stream, low: float, high: float, values: NDArray[np.float64]) -> None:
    """`uniform(low, high, values.shape)`."""
    for index in range(values.size):
        values.flat[index] = low + (high - low) * uniform(stream)
