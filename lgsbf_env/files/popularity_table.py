"""File popularity from CSV."""

from pathlib import Path
from typing import Any

from lgsbf_env import checks
from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import about
from lgsbf_env.files.table import read_table

_COLUMNS = {
    "popularity": ("probability", "requests", "weight", "count", "views", "share"),
    "file": ("name", "title", "id"),
}


def read_popularity(path: Path) -> dict[str, Any]:
    """The scenario fields that a table of popularity sets. File f is row f, from 0."""
    with about(path):
        table = read_table(path, _COLUMNS, checks.MAX_FILES)
        if "popularity" not in table.columns:
            raise InputError(f"no column is named popularity; found {', '.join(table.others)}")
        weights = table.numbers("popularity")
        for line, weight in zip(table.lines, weights, strict=True):
            if weight < 0:
                raise InputError(f"line {line}: popularity must be at least 0, not {weight:g}")
        return {"popularity": weights, "files": len(weights)}
