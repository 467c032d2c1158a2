"""Keep a picture that cannot be drawn from failing its run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from agents.jobs.isolation import raise_if_interrupted


@contextmanager
def optional_picture(name: str) -> Iterator[None]:
    """Turn an error in the block into a warning that the picture `name` is left out."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            yield
    except Exception as error:
        raise_if_interrupted()
        message = f"{name} could not be drawn, and is left out ({type(error).__name__}: {error})"
        warnings.warn(message, stacklevel=3)
