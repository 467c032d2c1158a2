"""Parse the command line, and turn bad input, a full disk and Ctrl-C into one line each."""

import argparse
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

_COMMANDS = {
    "evaluate": "score controllers on the same networks",
    "evaluate-beamformers": "score beamformers on the same problems as Stage III",
    "vary": "score controllers at several values of one field",
    "tune": "tune a controller's options, to service targets or to the cost",
    "train": "train an agent by PPO, behaviour cloning, DAgger or probes",
    "dataset": "record a controller as a Minari dataset",
    "reproduce": "redraw the paper's Figures 4 to 7",
    "place-cache": "search for a better cache placement",
    "scenario": "print a scenario as commented TOML, and draw what its files hold",
    "compile": "build all machine code once, on all cores",
}
_RESUMABLE = _COMMANDS.keys() - {"scenario", "compile"}
_TRAINING_LIBRARIES = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
_GRACE_S = 3.0  # after Ctrl-C, until the process is ended by force


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see --help\n")


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    watchdog = threading.Timer(_GRACE_S, _stop_now, [arguments])
    watchdog.daemon = True

    def interrupt(*_: Any) -> None:
        # A library may swallow the KeyboardInterrupt, so a timer ends the process if it goes on.
        if watchdog.ident is None:
            watchdog.start()
            raise KeyboardInterrupt

    before = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    report_unraisable = sys.unraisablehook
    sys.unraisablehook = partial(_unless_interrupt, report_unraisable)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn_once(set())
            return _run(arguments)
    except BaseException:
        if watchdog.ident is None:
            raise
        watchdog.cancel()
        _say_interrupted(arguments)
        return 130
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in before.items():
            signal.signal(number, handler)


def _unless_interrupt(report: Callable[[Any], object], swallowed: Any) -> None:
    """Report an exception that Python could not raise, unless it is Ctrl-C in a callback."""
    if swallowed.exc_type is not KeyboardInterrupt:
        report(swallowed)


def _run(arguments: list[str]) -> int:
    from agents.jobs.provenance import new_job
    from agents.jobs.wording import as_flags
    from lgsbf_env import InputError, __version__

    parser = _Parser(prog="lgsbf", description="Power saving in cache-enabled wireless networks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, about in _COMMANDS.items():
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        module = importlib.import_module(f"agents.cli.{name.replace('-', '_')}")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    parsed = parser.parse_args(arguments)
    parsed.given = {word.partition("=")[0] for word in arguments if word.startswith("--")}
    try:
        with new_job(), as_flags():
            return int(parsed.run(parsed) or 0)
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except ModuleNotFoundError as error:
        if error.name not in _TRAINING_LIBRARIES:
            raise
        _say(f"error: this needs {error.name}, which is not installed; run pip install . again")
        return 2
    except MemoryError:
        _say(f"error: out of memory; make the run smaller, or free some; {_what_next(arguments)}")
        return 1
    except OSError as error:
        _say(f"error: {error}; {_what_next(arguments)}")
        return 1


def _warn_once(said: set[str]) -> Callable[..., None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say(f"warning: {message}")

    return show


def _say(message: str) -> None:
    print("lgsbf:", " ".join(message.split()), file=sys.stderr)


def _what_next(arguments: list[str]) -> str:
    if not arguments or arguments[0] not in _RESUMABLE:
        return "the same command starts again"
    return "finished work is kept, and the same command resumes" + (
        " if you leave out --overwrite" * ("--overwrite" in arguments)
    )


def _say_interrupted(arguments: list[str]) -> None:
    print(f"\nlgsbf: interrupted; {_what_next(arguments)}", file=sys.stderr, flush=True)


def _stop_now(arguments: list[str]) -> None:
    for worker in multiprocessing.active_children():
        worker.kill()
    _say_interrupted(arguments)
    os._exit(130)
