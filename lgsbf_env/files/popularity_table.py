"""File popularity from a table of counts, or from a log with a row per request."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.table import Table
from lgsbf_env.notices import tell

MAX_ROWS = 10_000_000
_PLAIN_WEIGHTS = ("popularity", "probability", "requests", "weight", "count", "views", "share")
_COUNTED = ("view", "request", "play", "hit", "download", "watch", "stream")
_COUNTS = (
    "count",
    *(form % word for word in _COUNTED for form in ("%ss", "%s_count", "num_%ss", "total_%ss")),
)
_WEIGHTS = (*_PLAIN_WEIGHTS, "frequency", *_COUNTS)
_THINGS = ("file", "video", "content", "item", "movie", "object", "track", "page", "article")
# The first that is there names the file. A bare id may number the rows of a log, so it comes late.
_FILES = (
    *(f"{thing}_id" for thing in _THINGS),
    *_THINGS,
    "filename",
    "url",
    "uri",
    "path",
    "key",
    "id",
    "title",
    "name",
)


def read_popularity(source: Any, folder: Path) -> dict[str, Any]:
    """The scenario fields that a table of popularity sets.

    Files are numbered by falling count. But a bare path to one row per file, under a plain header
    such as `popularity`, keeps its rows' order, since other settings may refer to those numbers.
    """
    path, options = path_and_options("popularity", source, ("file_column", "weight_column"), folder)
    with about(path):
        named = [name for name in options.values() if isinstance(name, str)]
        table = Table(path, (*_WEIGHTS, *_FILES, *named), MAX_ROWS)
        file, weight = _columns(table, options)
        weights, rows = _weights(path, table, file, weight)
        if weight is None and len(weights) == rows and "file_column" not in options:
            raise _unknown_columns(table)
    plain = not options and weight in table.named(_PLAIN_WEIGHTS) and not isinstance(source, dict)
    in_row_order = plain and len(weights) == rows <= checks.MAX_FILES
    if not in_row_order:
        weights = _most_popular(path, weights)
    tell(
        f"{path}: {rows:,} rows are {len(weights):,} files, named by {file or 'their row'} and"
        f" weighed by {weight or 'their number of rows'}, numbered"
        f" {'in row order' if in_row_order else 'by falling count'}"
    )
    return {"popularity": weights, "files": len(weights)}


def _columns(table: Table, options: dict[str, Any]) -> tuple[str | None, str | None]:
    file: str | None = next(iter(table.named(_FILES)), None)
    if "file_column" in options:
        file = table.chosen("file_column", options["file_column"])
    if "weight_column" not in options:
        weight = table.one_named("the weight", _WEIGHTS, "weight_column")
    elif options["weight_column"] in (None, ""):
        weight = None
    else:
        weight = table.chosen("weight_column", options["weight_column"])
    if file is None and weight is None:
        raise _unknown_columns(table)
    return file, weight


def _unknown_columns(table: Table) -> InputError:
    return InputError(
        f"cannot tell which column is the popularity; {table.listing}; pass"
        " popularity={'path': ..., 'weight_column': ...}, or 'file_column' for a log of requests;"
        " the flags are --popularity-weight-column and --popularity-file-column"
    )


def _weights(path: Path, table: Table, file: str | None, weight: str | None) -> tuple[Reals, int]:
    """By file, in order of first appearance; and the number of rows that were used."""
    rows = table.read([header for header in (file, weight) if header])
    if file is not None and weight is None:
        names = rows.columns[file]
        if nameless := np.count_nonzero(skipped := names.where(not text for text in names.texts)):
            warnings.warn(f"{path}: {nameless:,} rows without a {file} were skipped", stacklevel=2)
        rows = rows.only(~skipped)
    by_row = np.ones(len(rows.lines))
    if weight is not None:
        (by_row,) = rows.numbers(weight, counts=weight in table.named(_COUNTS))
        rows.check_not_negative(weight, by_row)
    if file is None:
        return by_row, len(by_row)
    names = rows.columns[file]
    # Rows of counts that lack a name are different files all the same.
    nameless_rows = names.where(not text for text in names.texts)
    owners = np.where(nameless_rows, -1 - np.arange(len(by_row)), names.codes)
    _, first, owner = np.unique(owners, return_index=True, return_inverse=True)
    weights = np.bincount(owner, by_row).astype(float)[np.argsort(first)]
    if weight is not None and (repeats := len(by_row) - len(weights)):
        warnings.warn(
            f"{path}: {repeats:,} rows repeat a {file}, and their {weight} was added up",
            stacklevel=2,
        )
    return weights, len(by_row)


def _most_popular(path: Path, weights: Reals) -> Reals:
    ranked = np.sort(weights)[::-1]
    if len(ranked) > checks.MAX_FILES:
        lost = ranked[checks.MAX_FILES :].sum() / ranked.sum()
        warnings.warn(
            f"{path}: only the {checks.MAX_FILES:,} most popular of {len(ranked):,} files are kept;"
            f" the others have {lost:.1%} of the requests",
            stacklevel=2,
        )
    return ranked[: checks.MAX_FILES]
