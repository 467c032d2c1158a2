"""The project's own changes to numba's compiler."""

import gc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError

from lgsbf_env.jit import entry, lean, step

SMALL = st.integers(-20, 20)


def digest_of_range(start, stop, stride):
    """It depends on each index, on their order, and on the last one after the loop."""
    digest, index = 0, 99
    for index in range(start, stop, stride):
        digest = (31 * digest + index + 50) % 1_000_003
    return 1000 * digest + index


usual, trimmed = step(digest_of_range), lean.step(digest_of_range)


@entry
def both(start, stop, stride) -> tuple[int, int]:
    return usual(start, stop, stride), trimmed(start, stop, stride)


@given(SMALL, SMALL, SMALL.filter(bool))
def test_a_range_is_pythons(start, stop, stride):
    assert both(start, stop, stride) == (digest_of_range(start, stop, stride),) * 2


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_even_a_failed_compilation_leaves_the_collector_as_it_was(switch):
    switch()
    try:
        before = gc.isenabled()
        with pytest.raises(TypingError):
            both("a", "b", "c")
        assert gc.isenabled() == before
    finally:
        gc.enable()
