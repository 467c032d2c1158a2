"""Workbooks, Parquet and GeoJSON as CSV text, so that every table is read by the same rules."""

import csv
import importlib
import io
import json
import re
import warnings
from collections.abc import Iterable
from datetime import datetime, time, timedelta, timezone
from itertools import islice
from typing import Any

from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import check_rows, check_unpacked, chosen_part
from lgsbf_env.notices import tell

FEATURE_POINT = "GeoJSON point"  # the header of the features' own positions
WEB_MERCATOR = "(3857|3785|900913|102100|102113)"  # its codes, past and present
_MAX_JSON_BYTES = 128 * 2**20  # parsed, it takes about ten times as much
_SPREADSHEET_DAY_0 = datetime(1899, 12, 31)
_NOTES = re.compile(r"read.?me|notes?|about|licen[cs]e|metadata", re.I)
_SLOW_WORKBOOK_BYTES = 2 * 2**20
_BATCH_CELLS = 2**18


def from_workbook(content: bytes, sheet: str, max_rows: int, max_bytes: int) -> bytes:
    openpyxl = _engine("openpyxl", "a workbook")
    if len(content) > _SLOW_WORKBOOK_BYTES:
        tell("reading a large workbook, which takes many times as long as CSV or Parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not need
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for each in book.worksheets:
            each.reset_dimensions()  # some programs state them wrongly
        shown = [s for s in book.worksheets if s.sheet_state == "visible" or s.title == sheet]
        filled = [each.title for each in shown if any(map(any, islice(each.values, max_rows)))]
        tables = [title for title in filled if title == sheet or not _NOTES.fullmatch(title)]
        rows = book[chosen_part("sheet", tables or filled, sheet)].values
        return _as_csv((map(_cell_text, row) for row in rows), max_rows, max_bytes)


def _cell_text(value: Any) -> Any:
    if isinstance(value, datetime) and value.year <= 1900:  # a clock at 24:00 or later
        value -= _SPREADSHEET_DAY_0
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        rounded = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.date() if rounded.time() == time() else rounded
    return value


def from_parquet(content: bytes, max_rows: int, max_bytes: int) -> bytes:
    """Without the columns that hold lists or records."""
    arrow, parquet, arrow_csv, compute = (
        _engine(f"pyarrow{part}", "Parquet") for part in ("", ".parquet", ".csv", ".compute")
    )
    metadata = parquet.read_metadata(io.BytesIO(content))
    check_rows(metadata.num_rows, max_rows)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
    check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks), max_bytes)
    fields = metadata.schema.to_arrow_schema()
    flat = [each.name for each in fields if not re.search(r"^(?!dict).*<|binary", str(each.type))]
    # A long text may be stored once and used in every row, so measure it before it is repeated.
    deltas = {c.path_in_schema for c in chunks if any("BYTE_ARRAY" in e for e in c.encodings)}
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(set(flat) - deltas))
    # Writers other than Arrow store UTC, and note the zone only for pandas.
    notes = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    noted = {each["name"]: (each.get("metadata") or {}).get("timezone") for each in notes}
    text = io.BytesIO()
    for batch in file.iter_batches(_BATCH_CELLS // max(len(flat), 1), columns=flat):
        coded = [each for each in batch.columns if arrow.types.is_dictionary(each.type)]
        lengths = [compute.binary_length(each.dictionary).take(each.indices) for each in coded]
        check_unpacked(text.tell() + sum(each.sum().as_py() or 0 for each in lengths), max_bytes)
        for place, field in enumerate(batch.schema):
            if zone := getattr(field.type, "tz", None):
                times = _with_offsets(batch[place].to_pandas(), noted.get(field.name) or zone)
                batch = batch.set_column(place, field.name, times)
        arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=not text.tell()))
        check_unpacked(text.tell(), max_bytes)
    return text.getvalue()


def _with_offsets(times: Any, zone: str) -> Any:
    """As text. Older versions of Arrow cannot write a zone such as +05:30 themselves."""
    import pyarrow as arrow

    local = times.dt.tz_convert(zone).dt.tz_localize(None)
    codes, offsets = (local - times.dt.tz_convert(None)).factorize()
    written = arrow.array([time(tzinfo=timezone(each)).strftime("%z") for each in offsets], "str")
    parts = arrow.array(local).cast("str"), written.take(arrow.array(codes, mask=codes < 0))
    return arrow.compute.binary_join_element_wise(*parts, "")


def from_geojson(text: str) -> bytes:
    """A row for each feature, with its properties and its point."""
    if not re.search(r'"type"\s*:\s*"Feature', text):
        raise InputError("this is JSON, of which only GeoJSON points are read; save it as CSV")
    if len(text) > _MAX_JSON_BYTES:
        raise InputError(f"the limit for GeoJSON is {_MAX_JSON_BYTES >> 20} MiB; save it as CSV")
    try:
        content = json.loads(text, parse_float=str)
        in_mercator = re.search(rf"\b{WEB_MERCATOR}\b", json.dumps(content.get("crs")))
        prefix = "SRID=3857;" if in_mercator else ""
        records = [
            (feature.get("properties") or {}) | {FEATURE_POINT: _point(feature, number, prefix)}
            for number, feature in enumerate(content.get("features", [content]), 1)
        ]
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError) as error:
        raise InputError(f"not a GeoJSON collection of points ({error})") from None
    headers = list(dict.fromkeys([FEATURE_POINT, *(name for each in records for name in each)]))
    check_unpacked(len(headers) * len(records), _MAX_JSON_BYTES)
    rows = [headers, *(map(record.get, headers) for record in records)]
    return _as_csv(rows, len(records), 2 * _MAX_JSON_BYTES)


def _point(feature: dict[str, Any], number: int, prefix: str) -> str:
    geometry = feature.get("geometry")
    if not geometry or geometry.get("coordinates") == []:
        return "null"
    kind, place = geometry["type"], geometry.get("coordinates")
    if kind == "MultiPoint" and len(place) == 1:
        kind, place = "Point", place[0]
    if kind != "Point":
        raise ValueError(f"feature {number} is a {kind}; export a point for each site")
    return f"{prefix}POINT ({place[0]} {place[1]})"


def _as_csv(rows: Iterable[Iterable[Any]], max_rows: int, max_bytes: int) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    size = 0
    for count, row in enumerate(rows):
        size += writer.writerow(" ".join(c.split()) if isinstance(c, str) else c for c in row)
        check_unpacked(size, max_bytes)
        check_rows(count // 2, max_rows)  # some may be blank
    return text.getvalue().encode(errors="replace")


def _engine(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{kind} needs {module}, from the tables extra: pip install '.[tables]'"
        ) from None
