"""Resolve a solver as a user passes it to a job: by a name, by its file, or as a function."""

from agents.classical.beamformers import matched, zero_forcing
from agents.jobs.provenance import SOURCE_FILES
from agents.registry import load_attribute
from lgsbf_env import InputError
from lgsbf_env._internal import SOLVERS, SolverSource, check_solver_or_function, name_of
from lgsbf_env.errors import unknown_name

RIVALS: dict[str, SolverSource] = {"matched": matched, "zero-forcing": zero_forcing}


def solver_of(source: SolverSource) -> SolverSource:
    """Return what `solve` takes for a solver, a rival, a function, or `file.py:function`."""
    if not isinstance(source, str) or source in SOLVERS:
        check_solver_or_function(source)
        return source
    if source in RIVALS:
        return RIVALS[source]
    if source.endswith(".py"):
        raise InputError(f"name the function in {source} too, as in {source}:my_beamformer")
    if ":" not in source:
        raise unknown_name("solver", source, [*SOLVERS, *RIVALS, "FILE.py:FUNCTION"])
    with SOURCE_FILES.watching():
        function = load_attribute(source)
    if not callable(function):
        raise InputError(f"{source} is not a function (instance, decision) -> beams")
    return function


def solver_name(source: SolverSource) -> str:
    """Return all that a stored file holds of it."""
    return source if isinstance(source, str) else name_of(source)
