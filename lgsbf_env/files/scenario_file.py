"""Scenarios from and to TOML and plain dictionaries."""

import dataclasses
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from lgsbf_env.errors import InputError
from lgsbf_env.files import server_log
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.channel_file import save_pool
from lgsbf_env.files.reading import read_text
from lgsbf_env.network.plug_ins import name_of
from lgsbf_env.network.pool import PoolValue
from lgsbf_env.network.replay import Replay
from lgsbf_env.network.scenario import ScenarioValue

FORMAT_VERSION = 5
_SINCE = {field.name: field.metadata["since"] for field in dataclasses.fields(ScenarioValue)}
# The first versions that hold these.
_PATIENCE_BY_FILE = 4
_SERVER_LOG_OPTIONS = 5
_POOL_FILE = "channels.npz"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # The line as Python shows it reveals curly quotes and invisible spaces.
        where = re.search(r"at line (\d+)", str(error))
        line = ascii(text.split("\n")[int(where[1]) - 1][:80]) if where else "the end of the file"
        raise InputError(f"not valid TOML: {error}, in {line}") from None


def version_of(scenario: ScenarioValue) -> int:
    """The oldest that holds it, so that stored runs still match."""
    if scenario.replay and scenario.replay.stored().keys() & set(server_log.OPTIONS):
        return _SERVER_LOG_OPTIONS
    if isinstance(scenario.patience, tuple):
        return _PATIENCE_BY_FILE
    return max((_SINCE[name] for name in scenario.changed_among(list(_SINCE))), default=1)


def as_fields(scenario: ScenarioValue) -> dict[str, Any]:
    """Plain JSON values that `Scenario.load` accepts. Files and functions are only identified."""
    version = version_of(scenario)
    fields = {name: getattr(scenario, name) for name in _SINCE if _SINCE[name] <= version}
    return dict(json.loads(json.dumps({"format_version": version} | fields, default=_identified)))


def _identified(value: Any) -> dict[str, Any]:
    if isinstance(value, Replay):
        return value.stored()
    return {"name": name_of(value)} if callable(value) else {"sha256": value.digest}


def as_toml(scenario: ScenarioValue, pool_beside: bool = True) -> str:
    """A commented starting file. Settings that are unset are commented out."""
    lines = [
        "# An lgsbf-env scenario. A key that is left out takes its value from the preset `paper`.",
        "# Paths are relative to this file.",
        f"format_version = {max(version_of(scenario), *_SINCE.values())}",
    ]
    for field in dataclasses.fields(scenario):
        value = getattr(scenario, field.name)
        per = field.metadata["per"]
        lines += ["", f"# {field.metadata['about']}" + (f" (or a list, by {per})" if per else "")]
        if value is None:
            lines.append(f"# {field.name} =")
        elif callable(value) or isinstance(value, Replay):
            pairs = (f"{key} = {_as_toml(each)}" for key, each in _identified(value).items())
            lines.append(f"{field.name} = {{ {', '.join(pairs)} }}")
        elif isinstance(value, PoolValue) and not pool_beside:
            lines.append(
                f'channels = {{ sha256 = "{value.digest}" }}  # add their path and options'
            )
        elif isinstance(value, PoolValue):
            lines.append(f'channels = {{ path = "{_POOL_FILE}", axes = "user,station,antenna" }}')
        else:
            lines.append(f"{field.name} = {json.dumps(value).replace('Infinity', 'inf')}")
    return "\n".join(lines) + "\n"


def _as_toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def save_scenario(scenario: ScenarioValue, path: Path) -> None:
    """Write a TOML file that `Scenario.load` reads. Any channels go into a file beside it."""
    if scenario.channels is not None:
        save_pool(scenario.channels, path.with_name(_POOL_FILE))
    write_atomically(path, as_toml(scenario))
