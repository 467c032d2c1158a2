"""The compiled random numbers, against numpy's own."""

import numba
import numpy as np
import pytest

from lgsbf_env.network.stream import (
    below,
    continuing,
    fill_normal,
    fill_uniform,
    poisson,
    reseed,
    stream_of,
)


@numba.njit
def integers(stream, count, size):
    return [below(stream, count) for _ in range(size)]


@pytest.mark.parametrize(
    "seeds", [(0,), (7,), (2**32,), (10**12, 3, 15), (np.int64(5), 3, 0), (2**200 + 1, 3, 2**33)]
)
def test_a_stream_draws_what_numpy_draws(seeds):
    stream, rng = stream_of(*seeds), np.random.default_rng(list(seeds))
    values = np.empty(100_000)  # some 25 of them come from the ziggurat's tail
    for count in (1, 7, 2**31 - 1, 3 * 2**29):  # the last rejects a quarter of its draws
        assert integers(stream, count, 101) == rng.integers(count, size=101).tolist()
        fill_normal(stream, 0.5, values)
        np.testing.assert_allclose(values, rng.normal(0, 0.5, len(values)), rtol=1e-14)
        fill_uniform(stream, 0.0, 3.0, values)
        assert (values == rng.uniform(0, 3, len(values))).all()


def test_a_generator_takes_a_stream_over_and_hands_it_back():
    stream, borrower = stream_of(3), np.random.default_rng(0)
    drawn = integers(stream, 1000, 3)
    with continuing(stream, borrower):
        drawn += borrower.integers(1000, size=4).tolist()
    drawn += integers(stream, 1000, 3)
    assert drawn == np.random.default_rng(3).integers(1000, size=10).tolist()


@numba.njit
def counts(stream, seeds, mean, size):
    reseed(stream, seeds)
    return [poisson(stream, mean) for _ in range(size)]


@pytest.mark.parametrize("mean", [0.0, 0.01, 2.0, 9.99, 10.0, 37.5, 1e4])
@pytest.mark.parametrize("seeds", [(0, 6), (2**63 - 1, 6, 2**32)])
def test_a_reseeded_stream_draws_numpys_poisson_numbers(seeds, mean):
    expected = np.random.default_rng(list(seeds)).poisson(mean, 20_000).tolist()
    assert counts(stream_of(1), np.array(seeds), mean, 20_000) == expected
