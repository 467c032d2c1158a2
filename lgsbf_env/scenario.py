"""`Scenario` as users hold it: the settings, joined to files, presets and draws."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files.advice import advising_on
from lgsbf_env.files.cell_load import read_cell_load
from lgsbf_env.files.load_trace import read_load_curve
from lgsbf_env.files.popularity_table import read_popularity
from lgsbf_env.files.reading import about, check_version, minari_root, path_and_options
from lgsbf_env.files.scenario_file import FORMAT_VERSION, read_toml
from lgsbf_env.files.site_table import NAMES, read_sites
from lgsbf_env.files.traffic_log import read_again, read_traffic
from lgsbf_env.instance import ChannelPool, Instance
from lgsbf_env.network.depths import category_fields
from lgsbf_env.network.presets import PRESETS
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.station_classes import class_fields
from lgsbf_env.notices import tell
from lgsbf_env.simulation.episode import Episode

__all__ = ["PRESETS", "Scenario", "ScenarioSource"]
_CHANNEL_OPTIONS = ("axes", "variable", "conjugate", "scale", "split", "sha256")
_Path = str | os.PathLike
_COUNTS = {"sites": "stations", "popularity": "files"}


@checks.checked_keywords
@dataclass(frozen=True, kw_only=True)
class Scenario(ScenarioValue):
    """How networks are drawn. Frozen and validated; the defaults are the preset `paper`.

    `lgsbf scenario` prints each field with a line of help.
    """

    @classmethod
    def preset(cls, name: str = "paper", **overrides: Any) -> "Scenario":
        """A named scenario, with any fields changed as by `replace`."""
        if name not in PRESETS:
            raise unknown_name("preset", name, PRESETS)
        changes = _resolved(overrides)
        return cls(**_fitting(name, changes) | changes)

    @classmethod
    def load(cls, source: "ScenarioSource", **overrides: Any) -> "Scenario":
        """A scenario from a preset's name, a TOML path, a mapping of fields or a `Scenario`."""
        if isinstance(source, Scenario):
            return source.replace(**overrides)
        if isinstance(source, Mapping):
            return _from_fields(dict(source), overrides, None)
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"scenario must be a preset's name, a TOML path or a Scenario: {source!r}"
            )
        if isinstance(source, str) and source in PRESETS:
            return Scenario.preset(source, **overrides)
        path = Path(source)
        if not path.suffix and not path.exists():
            raise unknown_name("preset", str(source), PRESETS)
        with about(path):
            return _from_fields(read_toml(path), overrides, path.parent)

    def replace(self, **changes: Any) -> "Scenario":
        """A new one. Some fields may be files, which also set what they imply, such as `stations`.

        Those are `channels`, `sites`, `popularity`, `load_curve`, `cell_load` and `traffic`.
        `station_class` sets the four fields of an EARTH class, for all stations or for each.
        `sleep_category` sets the three fields of the depths of sleep: to those of 3GPP TR 38.864
        with 1, 2, "1-set-2" or "1-set-3", or to those of stations "in-service".
        """
        return dataclasses.replace(self, **_resolved(changes)) if changes else self

    def sample(self, seed: int = 0, *, redraw: bool = True) -> Instance:
        """The first interval of `episode(seed)`."""
        return next(self.episode(seed, redraw=redraw))

    def episode(self, seed: int = 0, *, redraw: bool = True) -> Iterator[Instance]:
        """`intervals` networks in a row. They do not depend on what a controller does.

        One that cannot be fully served is drawn again, unless `redraw` is false.
        """
        return Episode(self, seed, redraw)


ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any]
"""What `Scenario.load` takes, and so every `scenario=`."""


def _fitting(preset: str, changes: dict[str, Any]) -> dict[str, Any]:
    """The preset's fields, without those that list its own stations if their number changes."""
    fields = PRESETS[preset]
    stations = fields.get("stations", Scenario.stations)
    if np.array_equal(changes.get("stations", stations), stations):
        return fields
    rules = Scenario.__dataclass_fields__
    by_station = [name for name in fields if rules[name].metadata["per"] == "station"]
    listed = [
        name for name in (*by_station, "sites", "cell_load") if isinstance(fields.get(name), tuple)
    ]
    if lost := [name for name in listed if name not in changes]:
        tell(
            f"the preset {preset} has {', '.join(lost)} only for its own {stations} stations. Yours"
            " get the defaults: the paper's small cells, which may all sleep, with even loads"
        )
    return {name: value for name, value in fields.items() if name not in listed}


def _from_fields(
    fields: dict[str, Any], overrides: dict[str, Any], folder: Path | None
) -> Scenario:
    """`folder` is that of the TOML file, if the fields come from one."""
    check_version(fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    preset = str(fields.pop("preset", "paper"))
    stored, passed = fields.get("traffic"), overrides.get("traffic")
    if isinstance(stored, Mapping) and "sha256" in stored and _names_a_log(passed):
        overrides = overrides | {"traffic": read_again(stored, passed) or passed}
    for name in overrides.keys() & fields.keys():
        del fields[name]
    # The file's counts give way to those that the overrides' own files imply.
    return Scenario.preset(preset, **_resolved(fields, folder) | _resolved(overrides))


def _resolved(changes: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Read the files that the changes name, and add the fields that those imply."""
    changes = dict(changes)
    classes = changes.pop("station_class", None)
    if (category := changes.pop("sleep_category", None)) is not None:
        changes = category_fields(category) | {"depth_sink_ms": None} | changes
    checks.known_fields(Scenario, changes)
    implied: dict[str, Any] = {}
    readers: dict[str, Any] = {
        "sites": partial(read_sites, with_names=_names_a_table(changes.get("cell_load"))),
        "popularity": read_popularity,
        "load_curve": read_load_curve,
        "cell_load": lambda source, place: read_cell_load(source, place, implied.pop(NAMES, {})),
    }
    for name, read in readers.items():
        value = changes.get(name)
        if _names_a_table(value):
            with advising_on(value, folder is not None, name):
                implied |= read(changes.pop(name), folder or Path())
        elif value is not None and name in _COUNTS and checks.numeric(name, value).ndim:
            implied[_COUNTS[name]] = len(value)
    if _names_a_log(log := changes.get("traffic")):
        with advising_on(log, folder is not None, "traffic"):
            changes["traffic"] = read_traffic(log, folder or Path())
    if changes.get("channels") is not None:
        changes["channels"] = pool = _pool(changes["channels"], folder or Path())
        _, stations, antennas = pool.channels.shape
        implied = {"stations": stations, "antennas": antennas} | implied
    for name in implied.keys() & changes.keys() - {"stations", "antennas", "files"}:
        raise InputError(f"{name} is set both directly and by a column of the sites; keep one")
    return ({} if classes is None else class_fields(classes)) | implied | changes


def _names_a_table(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Mapping)


def _names_a_log(traffic: Any) -> bool:
    """A stored scenario has only the `name` of a function."""
    return "name" not in traffic if isinstance(traffic, Mapping) else isinstance(traffic, _Path)


def _pool(source: Any, folder: Path) -> ChannelPool:
    if isinstance(source, ChannelPool):
        return source
    if not isinstance(source, str | os.PathLike | Mapping):
        return ChannelPool(source)
    path, options = path_and_options("channels", source, _CHANNEL_OPTIONS, folder)
    digest = options.pop("sha256", None)
    if digest is not None and path.parent.name == "data":
        for file in (path, *_channels_of_datasets(path.name)):
            with suppress(InputError):
                if (pool := ChannelPool.load(file, **options)).digest == digest:
                    return pool
    pool = ChannelPool.load(path, **options)
    if digest not in (None, pool.digest):
        raise InputError(f"{path} no longer holds the channels that this scenario was made with")
    return pool


def _channels_of_datasets(name: str) -> list[Path]:
    root = minari_root()
    return sorted(file for up in ("*", "*/*", "*/*/*") for file in root.glob(f"{up}/data/{name}"))
