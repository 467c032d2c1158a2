"""Libraries that most jobs do without."""

import importlib.util


def has_torch() -> bool:
    """Without importing it, which takes seconds."""
    try:
        return importlib.util.find_spec("torch") is not None
    except (ImportError, ValueError):  # a hook that blocks it
        return False
