"""Each station's load through the day, from a trace whose cells are matched to the stations."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.load_trace import OPTIONS, Trace, mean_loads_of, read_trace, tell_of
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.table import Table

CellsOfStations = list[list[str]]
"""[station]: the names of its cells, such as its three sectors."""


def read_cell_load(
    source: Any, folder: Path, site_names: Mapping[str, CellsOfStations]
) -> dict[str, Any]:
    """`site_names` has what the table of sites calls the stations, by that table's column."""
    path, options = path_and_options("cell_load", source, (*OPTIONS, "cells"), folder)
    with about(path):
        given = options.pop("cells", None)
        named = site_names if given is None else {"cells": given}
        candidates = {header: _checked_cells(cells) for header, cells in named.items()}
        trace = read_trace(path, _with_columns_of_cells(path, options, candidates))
        cell_of_row = _cell_names(trace)
        known = list(dict.fromkeys(cell_of_row))
        by, cells = _match(known, candidates)
        loads = _loads_of_stations(trace, cell_of_row, cells)
    for station in [station for station, own in enumerate(cells) if not own][:1]:
        warn(path, f"stations that have no cell here get no load, such as station {station}")
    used = len({name for own in cells for name in own})
    how = f"{used} of {len(known)} cells matched to {len(cells)} stations by {by}"
    tell_of(trace, how, loads.sum(1))
    return {"cell_load": loads}


def _checked_cells(given: Any) -> CellsOfStations:
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise InputError(f"cells must list the cell of each station, not {given!r}")
    as_lists = (each if isinstance(each, list | tuple) else [each] for each in given)
    return [[_name(cell) for cell in own if cell != ""] for own in as_lists]


def _name(cell: object) -> str:
    """So that a number matches however it was saved: 7, 7.0 or 007."""
    text = str(cell).strip()
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else text


def _with_columns_of_cells(
    path: Path, options: dict[str, Any], candidates: Mapping[str, CellsOfStations]
) -> dict[str, Any]:
    """A wide table has a column of loads for each cell. Choose those, if the cells name them."""
    if options.keys() & {"load_column", "cell_column"}:
        return options
    for cells in candidates.values():
        wanted = {name for own in cells for name in own}
        headers = [header for header in Table(path, wanted, []).headers if _name(header) in wanted]
        if wanted and len(headers) == len(wanted):
            return options | {"load_column": headers, "cell_column": ""}
    return options


def _cell_names(trace: Trace) -> Any:
    """Return [row of the frame] its cell's name: from the column of cells, or else its header."""
    columns, frame = trace.columns, trace.frame
    if columns.cells:
        texts, codes = trace.rows.columns[columns.cells[0]]
        return np.array([_name(text) for text in texts], object)[codes[frame.index]]
    if len(columns.loads) < 2:
        raise InputError(
            f"no column names the cell; pass {passing('cell_load', cell_column=...)}; or for one"
            " curve for the whole network, use load_curve"
        )
    return np.array([_name(header) for header in columns.loads], object)[frame["cell"]]


def _match(
    known: list[str], candidates: Mapping[str, CellsOfStations]
) -> tuple[str, CellsOfStations]:
    """Return what matched the trace's `known` cells to the stations, and each station's cells."""
    if "cells" in candidates:
        wanted = [name for own in candidates["cells"] for name in own]
        if missing := [name for name in wanted if name not in known]:
            raise InputError(f"cells has {names(missing)}, but the trace has only {_some(known)}")
        return "cells", candidates["cells"]
    for header, cells in candidates.items():
        found = [[name for name in own if name in known] for own in cells]
        if all(found):
            return f"the sites' column {header}", found
    for first in (0, 1) if not candidates else ():
        numbers = [str(first + station) for station in range(len(known))]
        if set(numbers) == set(known):
            return f"their numbers from {first}", [[number] for number in numbers]
    raise InputError(
        f"cannot match the trace's {len(known)} cells ({_some(known)}) to the stations; name the"
        f" cell of each station, in the stations' order, with"
        f" {passing('cell_load', cells=[known[0], ...])}; or give the table of sites a column cell"
        " with the same names"
    )


def _some(cells: list[str]) -> str:
    return f"{names(cells[:4])}{' and more' * (len(cells) > 4)}"


def _loads_of_stations(trace: Trace, cell_of_row: Any, cells: CellsOfStations) -> Reals:
    """Return [time of day, station]. Stations that share a cell share its load evenly."""
    used = sorted({name for own in cells for name in own})
    shares = np.array([[name in own for own in cells] for name in used], float)
    shares /= shares.sum(1, keepdims=True)
    place = {name: index for index, name in enumerate(used)}
    frame = trace.frame.assign(place=[place.get(name, -1) for name in cell_of_row])
    if trace.of_requests:  # the whole log says when it was kept
        by_cell = [
            mean_loads_of(trace, frame.assign(load=frame["load"] * (frame["place"] == index)))[0]
            for index in range(len(used))
        ]
        return np.transpose(by_cell) @ shares
    frame = frame[frame["place"] >= 0]
    places = frame.groupby("cell")["place"].first().to_numpy()
    return mean_loads_of(trace, frame).T @ shares[places]
