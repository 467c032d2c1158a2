"""Check for optional libraries."""

import importlib.util


def has_torch() -> bool:
    """Whether torch is installed. It is not imported, which would take seconds."""
    try:
        return importlib.util.find_spec("torch") is not None
    except (ImportError, ValueError):  # a hook that blocks it
        return False
