"""A picture is worth less than the run that it shows, so one that fails is only warned of."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from agents.jobs.isolation import raise_if_interrupted


@contextmanager
def optional_picture(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            yield
    except Exception as error:
        raise_if_interrupted()
        message = f"{name} could not be drawn, and is left out ({type(error).__name__}: {error})"
        warnings.warn(message, stacklevel=3)
