"""Describe a controller as a user passes it to a job: by a name, a class, or a live object."""

import copy
import hashlib
import inspect
import json
import os
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle

from agents import registry
from agents.controller import Controller
from agents.jobs.isolation import current_job
from agents.jobs.wording import spelled
from lgsbf_env import Decision, InputError, Instance

Source = str | os.PathLike[str] | Controller | Callable[[], Controller]

# Maps a live object's digest after a job to its digest before, so that playing keeps its identity.
_BEFORE_USE: dict[str, str] = {}


class Tuned:
    """What `agents.tune` returns: a controller, with the `settings` that were found for it.

    `validation` has its figures on the validation episodes. If it was given by name, then `name`
    makes it again, in `agents.make` or in a command.
    """

    def __init__(
        self, untuned: Any, settings: Mapping[str, float], validation: Mapping[str, Any]
    ) -> None:
        self.settings, self.validation = dict(settings), dict(validation)
        self.source = with_options(untuned, settings)
        self.name = self.source if isinstance(self.source, str) else None
        self.label = f"tuned {ControllerSpec.of(untuned).name}"
        self._controller: Controller | None = None

    def decide(self, instance: Instance) -> Decision:
        if self._controller is None:
            self._controller = ControllerSpec.of(self.source).make()
        return self._controller.decide(instance)

    def __repr__(self) -> str:
        return f"Tuned({self.name or self.settings})"


def with_options(source: Any, options: Mapping[str, Any]) -> Any:
    """A controller's name, or a function that makes one, with these options set."""
    if not isinstance(source, str):
        return partial(source, **options)
    written = (f"{name}={json.dumps(value)}" for name, value in options.items())
    return ",".join([source, *written])


@dataclass(frozen=True)
class ControllerSpec:
    """A controller's label, and the source from which each episode's controller is made."""

    name: str
    source: Any
    run: int | None = None  # among several training runs that are scored as one

    @classmethod
    def of(cls, source: Source, name: str | None = None) -> "ControllerSpec":
        if isinstance(source, Tuned):
            return cls(name or source.label, source.source)
        if isinstance(source, str | os.PathLike):
            return cls(name or os.fspath(source), os.fspath(source))
        return cls(name or getattr(source, "__name__", type(source).__name__), source)

    @property
    def target(self) -> str | None:
        """The name without its options; None for anything but a name."""
        return registry.split_options(self.source)[0] if isinstance(self.source, str) else None

    def make(self) -> Controller:
        """Return a controller with no memory of earlier episodes, so their order has no effect."""
        source = self.source
        if isinstance(source, str):
            return registry.build(source)
        if _decides(source):
            return source if hasattr(source, "begin_episode") else self._copy()
        if not _takes_no_argument(source) or not _decides(made := source()):
            raise InputError(
                f"controller {self.name} must be a name, an object with decide(instance) ->"
                " Decision, or a class of such that needs no argument; for a function from"
                " observation to action, use agents.from_policy"
            )
        return made

    def _copy(self) -> Controller:
        try:
            return copy.deepcopy(self.source)
        except Exception as error:
            warnings.warn(
                f"controller {self.name} cannot be copied ({error}), so what it remembers passes"
                " from one episode to the next; give it a method begin_episode() that forgets",
                stacklevel=1,
            )
            return self.source

    def identity(self) -> str:
        """Return the text that identifies the controller in stored settings.

        It changes when the controller does, so that no stored result is reused for another one.
        """
        if isinstance(self.source, str):
            named = registry.identity(self.source)
            return named if self.name == self.source else f"{self.name} = {named}"
        digest = _digest(self.source)
        digest = _BEFORE_USE.get(digest, digest)
        current_job().at_end.append(lambda: _BEFORE_USE.setdefault(_digest(self.source), digest))
        return f"{self.name} {digest}"


def _digest(live: Any) -> str:
    try:
        content = cloudpickle.dumps(live)
    except Exception:
        content = uuid.uuid4().bytes
    return hashlib.sha256(content).hexdigest()[:16]


def controller_specs_of(given: Any) -> tuple[ControllerSpec, ...]:
    """Return the specs of one source, of several, or of a mapping from labels to sources.

    In a mapping, a list holds the training runs of one method.
    """
    if isinstance(given, Mapping):
        specs = [each for name, source in given.items() for each in _runs(str(name), source)]
    elif isinstance(given, Iterable) and not isinstance(given, str) and not _decides(given):
        specs = [ControllerSpec.of(source) for source in given]
    else:
        specs = [ControllerSpec.of(given)]
    names = [spec.name for spec in specs if not spec.run]
    if not names:
        raise InputError(f"{spelled('controllers')} is empty")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{spelled('controllers')} lists {name} twice")
    return tuple(specs)


def _runs(label: str, given: Any) -> list[ControllerSpec]:
    if not isinstance(given, list | tuple):
        return [ControllerSpec.of(given, label)]
    if not given:
        raise InputError(f"{label} has no runs")
    return [replace(ControllerSpec.of(source, label), run=run) for run, source in enumerate(given)]


def _decides(candidate: Any) -> bool:
    return not isinstance(candidate, type) and callable(getattr(candidate, "decide", None))


def _takes_no_argument(candidate: Any) -> bool:
    try:
        inspect.signature(candidate).bind()
    except (TypeError, ValueError):
        return False
    return True
