"""Scenarios from and to TOML and plain dictionaries."""

import dataclasses
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.channel_file import save_pool
from lgsbf_env.files.popularity_table import read_popularity
from lgsbf_env.files.reading import about, check_version, read_text
from lgsbf_env.files.site_table import read_sites
from lgsbf_env.network import checks
from lgsbf_env.network.pool import ChannelPool
from lgsbf_env.network.presets import PRESETS
from lgsbf_env.network.scenario import Scenario, ScenarioSource

FORMAT_VERSION = 1
_POOL_FILE = "channels.npz"
_CHANNEL_OPTIONS = ("path", "axes", "variable", "conjugate", "scale", "sha256")


def load_scenario(source: ScenarioSource, overrides: dict[str, Any]) -> Scenario:
    if isinstance(source, Scenario):
        return with_changes(source, overrides) if overrides else source
    if isinstance(source, Mapping):
        return _from_fields(dict(source), overrides, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario must be a preset's name, a TOML path or a Scenario: {source!r}")
    if isinstance(source, str) and source in PRESETS:
        return Scenario.preset(source, **overrides)
    path = Path(source)
    if not path.suffix and not path.exists():
        raise unknown_name("preset", str(source), PRESETS)
    with about(path):
        return _from_fields(_parsed(read_text(path)), overrides, path.parent)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # The line as Python shows it reveals curly quotes and invisible spaces.
        where = re.search(r"at line (\d+)", str(error))
        line = ascii(text.split("\n")[int(where[1]) - 1][:80]) if where else "the end of the file"
        raise InputError(f"not valid TOML: {error}, in {line}") from None


def _from_fields(fields: dict[str, Any], overrides: dict[str, Any], folder: Path) -> Scenario:
    check_version(fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    preset = str(fields.pop("preset", "paper"))
    for name in overrides.keys() & fields.keys():
        del fields[name]
    # The file's counts give way to those that the overrides' own files imply.
    return Scenario.preset(preset, **_resolved(fields, folder) | _resolved(overrides, Path()))


def with_changes(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    return dataclasses.replace(scenario, **_resolved(changes, Path()))


def _resolved(changes: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Read the files that the changes name, and add the fields that those imply."""
    checks.known_fields(Scenario, changes)
    changes = dict(changes)
    implied: dict[str, Any] = {}
    for name, count, read in (
        ("sites", "stations", read_sites),
        ("popularity", "files", read_popularity),
    ):
        value = changes.get(name)
        if isinstance(value, str | os.PathLike):
            implied |= read(folder / Path(changes.pop(name)).expanduser())
        elif value is not None and checks.numeric(name, value).ndim:
            implied[count] = len(value)
    if changes.get("channels") is not None:
        changes["channels"] = pool = _pool(changes["channels"], folder)
        implied = (
            dict(zip(("stations", "antennas"), pool.channels.shape[1:], strict=True)) | implied
        )
    for name in implied.keys() & changes.keys() - {"stations", "antennas", "files"}:
        raise InputError(f"{name} is set both directly and by a column of the sites; keep one")
    return implied | changes


def _pool(source: Any, folder: Path) -> ChannelPool:
    if isinstance(source, ChannelPool):
        return source
    if isinstance(source, str | os.PathLike):
        source = {"path": source}
    if not isinstance(source, Mapping):
        return ChannelPool(source)
    options = dict(source)
    for key in options.keys() - set(_CHANNEL_OPTIONS):
        raise unknown_name("channels option", key, _CHANNEL_OPTIONS)
    path, digest = options.pop("path", None), options.pop("sha256", None)
    if not isinstance(path, str | os.PathLike):
        raise InputError("channels need a path; pass channels=FILE to say where they are")
    pool = ChannelPool.load(folder / Path(path).expanduser(), **options)
    if digest not in (None, pool.digest):
        raise InputError(f"{path} no longer holds the channels that this scenario was made with")
    return pool


def as_fields(scenario: Scenario) -> dict[str, Any]:
    """Plain JSON values that `Scenario.load` accepts. Channels appear as their hash alone."""
    fields = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)}
    if scenario.channels is not None:
        fields["channels"] = {"sha256": scenario.channels.digest}
    return dict(json.loads(json.dumps({"format_version": FORMAT_VERSION} | fields)))


def as_toml(scenario: Scenario) -> str:
    """A commented starting file. Settings that are unset are commented out."""
    lines = [
        "# An lgsbf-env scenario. A key that is left out takes its value from the preset `paper`.",
        "# Paths are relative to this file.",
        f"format_version = {FORMAT_VERSION}",
    ]
    for field in dataclasses.fields(scenario):
        value, per = getattr(scenario, field.name), field.metadata["per"]
        lines += ["", f"# {field.metadata['about']}" + (f" (or a list, by {per})" if per else "")]
        if value is None:
            lines.append(f"# {field.name} =")
        elif isinstance(value, ChannelPool):
            lines.append(f'channels = {{ path = "{_POOL_FILE}", axes = "user,station,antenna" }}')
        else:
            lines.append(f"{field.name} = {json.dumps(value).replace('Infinity', 'inf')}")
    return "\n".join(lines) + "\n"


def save_scenario(scenario: Scenario, path: Path) -> None:
    """Any channels go into a file beside it."""
    if scenario.channels is not None:
        save_pool(scenario.channels, path.with_name(_POOL_FILE))
    write_atomically(path, as_toml(scenario))
