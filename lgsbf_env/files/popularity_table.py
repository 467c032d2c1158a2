"""File popularity from a table of counts, or from a log with a row per request."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files import column_hints as hints
from lgsbf_env.files import server_log
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.rows import Column, Rows
from lgsbf_env.files.table import Table
from lgsbf_env.notices import tell

_OPTIONS = ("file_column", "weight_column", *server_log.OPTIONS)
_PLAIN_WEIGHTS = ("popularity", "probability", "requests", "weight", "count", "views", "share")
_COUNTED = ("view", "request", "play", "hit", "download", "watch", "stream")
_COUNTS = (
    "count",
    *(form % word for word in _COUNTED for form in ("%ss", "%s_count", "num_%ss", "total_%ss")),
)
WEIGHTS = (*_PLAIN_WEIGHTS, "frequency", *_COUNTS)
_THINGS = ("file", "video", "content", "item", "movie", "object", "track", "page", "article")
_IDS = tuple(f"{thing}_id" for thing in _THINGS)
_ADDRESSES = ("filename", "url", "uri", "path")
# The first that is there names the file. A bare id may number the rows of a log, so it comes late.
FILES = (*_IDS, *_THINGS, *_ADDRESSES, "key", "id", "title", "name")
_MOST_ALTERNATIVES = 12  # columns that are read only to check the others
_passing = partial(passing, "popularity")


def read_popularity(source: Any, folder: Path) -> dict[str, Any]:
    """The scenario fields that a table of popularity sets.

    Files are numbered by falling count. But a bare path to one row per file, under a plain header
    such as `popularity`, keeps its rows' order, since other settings may refer to those numbers.
    """
    path, options = path_and_options("popularity", source, _OPTIONS, folder)
    with about(path):
        of_logs = server_log.LogOptions.taken_from(options, "popularity")
        table = Table(path, (*WEIGHTS, *FILES), options.values(), of_logs=of_logs)
        if table.is_server_log:
            options = {"file_column": "path", "weight_column": ""} | options
        file, weight = _columns(table, options)
        counts = [] if "weight_column" in options else possible_counts(table, file, weight)
        ids = [] if "file_column" in options else _possible_ids(table, file, [weight, *counts])
        read = table.read([header for header in (file, weight) if header], also=ids + counts)
        weights, rows = _weights(path, read, file, weight, weight in table.named(_COUNTS))
        if weight is None and len(weights) == rows and "file_column" not in options:
            raise _unknown_columns(table)
        _check_ids(path, table, read, file, ids)
        if "weight_column" not in options:
            _check_counts(path, read, weight, counts, weights)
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
    given = {
        option: None if column in (None, "") else table.chosen(option, column)
        for option, column in options.items()
    }
    files = (header for header in table.named(FILES) if header not in given.values())
    file = given.get("file_column", next(files, None))
    if "weight_column" in given:
        weight = given["weight_column"]
    else:
        weight = table.one_named("the weight", WEIGHTS, lambda h: _passing(weight_column=h))
    if file is None and weight is None:
        raise _unknown_columns(table)
    return file, weight


def _unknown_columns(table: Table) -> InputError:
    return InputError(
        f"cannot tell which column is the popularity; {table.listing}; for counts, pass"
        f" {_passing(file_column=..., weight_column=...)}; for a log with a row per request, pass"
        f" {_passing(file_column=..., weight_column='')}"
    )


def _possible_ids(table: Table, file: str | None, weights: list[str | None]) -> list[str]:
    """The other columns that could name the file."""
    sure = table.named(_IDS + _ADDRESSES)
    found = []
    for header, cells in table.samples.items():
        if header in (file, *weights) or hints.names_user_or_time(header):
            continue
        if hints.names_a_count(header) or hints.holds_times(cells) or hints.holds_fractions(cells):
            continue
        is_label = hints.names_an_id(header) or not hints.mostly(is_number, cells)
        if hints.names_metadata(header) and not (file is None and is_label):
            continue
        if file not in sure or header in sure or hints.names_an_id(header):
            found.append(header)
    return sorted(found, key=lambda header: not hints.names_an_id(header))[:_MOST_ALTERNATIVES]


def possible_counts(table: Table, file: str | None, weight: str | None) -> list[str]:
    """Return the other columns that could hold each file's number of requests."""
    if weight in table.named(_COUNTS):
        return []
    found = [
        header
        for header, cells in table.samples.items()
        if header not in (file, weight, *table.named(FILES))
        and (hints.names_a_count(header) or (weight is None and _could_count(header, cells)))
    ]
    return sorted(found, key=lambda header: not hints.names_a_count(header))[:_MOST_ALTERNATIVES]


def _could_count(header: str, cells: list[str]) -> bool:
    ruled_out = hints.names_an_id(header) or hints.names_metadata(header)
    ruled_out = ruled_out or hints.holds_times(cells) or hints.numbers_the_rows(cells)
    return not ruled_out and hints.mostly(is_number, cells)


def _check_ids(path: Path, table: Table, rows: Rows, file: str | None, ids: list[str]) -> None:
    """Warn, or raise, if another column could identify the files and would group them otherwise."""
    columns = rows.columns
    values = {header: len(columns[header].texts) for header in (file, *ids) if header}
    distinct = [header for header in values if values[header] == len(rows.lines)]
    alternatives = [header for header in ids if values[header] > 1 and header not in distinct]
    if any(not is_number(columns[header].texts[0]) for header in distinct):
        alternatives = [header for header in alternatives if not hints.names_metadata(header)]
    if file is not None:
        alternatives = [
            header for header in alternatives if not _groups_alike(columns[header], columns[file])
        ]
    if file is not None and file not in table.named(("id", "key")):
        # What groups the files, as a studio does, is no alternative to a header that names them.
        files = table.named(FILES[: FILES.index("key")])
        vague = file in table.named(("name",)) and file not in distinct
        alternatives = [h for h in alternatives if vague or h in files or values[h] >= values[file]]
    if not alternatives:
        return
    # What only describes a file, as a category does, has fewer values than what names it.
    alternatives.sort(key=lambda header: (hints.names_metadata(header), -values[header]))
    advice = _ambiguity_advice(
        alternatives, "name the file", "file_column", file, "each row is a file"
    )
    recurs = _is_a_chart(table) and not hints.names_metadata(alternatives[0])
    if file is None and not distinct and (recurs or any(map(hints.names_an_id, alternatives))):
        raise InputError(advice)
    warn(path, f"files were told apart by {file or 'their row'}, but {advice}")


def _is_a_chart(table: Table) -> bool:
    """Return whether the table ranks files by week or country, so that a file may recur."""
    return any(
        2 * len(set(cells)) <= len(cells) > 0
        for header, cells in table.samples.items()
        if hints.names_user_or_time(header) or hints.holds_times(cells)
    )


def _ambiguity_advice(
    alternatives: list[str], role: str, option: str, taken: str | None, without: str
) -> str:
    return (
        f"{names(alternatives) or 'a column'} could {role}; if so, pass"
        f" {_passing(**{option: alternatives[0] if alternatives else ...})}; if"
        f" {f'{taken!r} does' if taken else without}, pass {_passing(**{option: taken or ''})}"
    )


def _groups_alike(one: Column, other: Column) -> bool:
    return np.array_equal(one.codes, other.codes)  # both count in order of first appearance


def _check_counts(
    path: Path, rows: Rows, weight: str | None, counts: list[str], weights: Reals
) -> None:
    """Warn, or raise, if another column could hold the counts, or all files have equally many."""
    alternatives = [header for header in counts if len(rows.columns[header].texts) > 1]
    all_alike = weight is None and len(weights) > 1 and not np.ptp(weights)
    if not alternatives and not all_alike:
        return
    advice = _ambiguity_advice(
        alternatives, "hold the counts", "weight_column", weight, "each row is one request"
    )
    if alternatives and all_alike:
        raise InputError(f"every file has the same number of rows, and {advice}")
    outcome = ", which is the same for all" * all_alike
    warn(path, f"files were weighed by {weight or 'their number of rows'}{outcome}, but {advice}")


def _weights(
    path: Path, rows: Rows, file: str | None, weight: str | None, whole: bool
) -> tuple[Reals, int]:
    """Return each file's weight, in order of first appearance, and the number of rows used."""
    import pandas as pd

    if file is not None and weight is None:
        if nameless := np.count_nonzero(skipped := rows.columns[file].missing):
            warn(path, f"{nameless:,} rows without a {file} were skipped")
        rows = rows.only(~skipped)
    by_row = np.ones(len(rows.lines))
    if weight is not None:
        (by_row,) = rows.numbers(weight, counts=whole)
        rows.check_not_negative(weight, by_row)
    if file is None:
        return by_row, len(by_row)
    ids = rows.columns[file]
    # Rows of counts that lack a name are different files all the same.
    owners = np.where(ids.holds(""), -1 - rows.lines, ids.codes)
    weights = np.bincount(pd.factorize(owners)[0], by_row).astype(float)
    if weight is not None and (repeats := len(by_row) - len(weights)):
        warn(path, f"{repeats:,} rows repeat a {file}, and their {weight} was added up")
    return weights, len(by_row)


def _most_popular(path: Path, weights: Reals) -> Reals:
    ranked = np.sort(weights)[::-1]
    if len(ranked) > checks.MAX_FILES:
        lost = ranked[checks.MAX_FILES :].sum() / ranked.sum()
        warn(
            path,
            f"only the {checks.MAX_FILES:,} most popular of {len(ranked):,} files are kept; the"
            f" others have {lost:.1%} of the requests",
        )
    return ranked[: checks.MAX_FILES]
