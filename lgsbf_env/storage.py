"""Reading and writing for tools that store runs: whole files, versions, and scenarios."""

from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.channel_file import save_pool
from lgsbf_env.files.reading import about, check_file, read_json
from lgsbf_env.files.scenario_file import as_fields, as_toml, save_scenario

__all__ = [
    "about",
    "as_fields",
    "as_toml",
    "check_file",
    "read_json",
    "save_pool",
    "save_scenario",
    "write_atomically",
]
