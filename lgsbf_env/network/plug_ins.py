"""A user's function in place of a part of the model. Each is a field of the scenario.

The table gives each its checks, its flag, and its place in stored files. A file only names the
function, and nothing is ever imported by that name: the user passes it again.
"""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lgsbf_env.errors import InputError, PlugInError

PLUG_INS = {
    "channel_model": "(rng, user_xy, station_xy, antennas) -> channels, path_gain",
    "power_model": "(instance, decision, radiated_w, power) -> power",
    "traffic": "(rng, intervals) -> columns, with a row for each request",
    "cache_model": "(first_instance) -> a function (outcome) -> cache",
}


def name_of(model: Any) -> str:
    while isinstance(model, functools.partial):
        model = model.func
    return str(getattr(model, "__name__", type(model).__name__))


def check_plug_in(field: str, model: Any) -> None:
    if isinstance(model, Mapping | str):
        name = model.get("name") if isinstance(model, Mapping) else model
        raise InputError(
            f"it names the {field.replace('_', ' ')} {name}, which is never imported by name;"
            f" pass the function as {field}=, or --{field.replace('_', '-')} FILE.py:FUNCTION"
        )
    if model is not None and not callable(model):
        raise InputError(f"{field} must be a function {PLUG_INS[field]}")


@contextmanager
def blamed(field: str, model: Any) -> Iterator[None]:
    """Whatever goes wrong within, in calling the function or in checking it, is put down to it."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise PlugInError(f"{field} {name_of(model)}: {cause}") from error
