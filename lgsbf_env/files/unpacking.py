"""Get at the table in a file, whatever it was packed in. The content tells the format.

A path may go on into an archive or a workbook, as in ml-1m.zip/ratings.dat or sites.xlsx/2024.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lgsbf_env.errors import InputError
from lgsbf_env.files import conversion
from lgsbf_env.files.reading import check_file, check_unpacked, chosen_part, damage_named, decoded

MAX_BYTES = 512 * 2**20
_CHUNK_BYTES = 2**20
_DEEPEST = 4  # layers of packing
_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook; save it as .xlsx or CSV",
    rb"(?s)PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file; save it as .xlsx or CSV",
    rb"(?s).{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "an archive; unpack it first",
    rb"\0\0\x27\x0a|SQLite format": "a shapefile or a database; export it as GeoJSON or CSV",
    rb"(?i)\s*<(\?xml|!doctype|html|kml)": "XML, KML or a web page; export it as GeoJSON or CSV",
}
_NO_TABLE = re.compile(
    r"(^|/)(\.|__MACOSX|(read.?me|licen[cs]e)[^/]*$)|(/|\.(pdf|md|html?|docx?|png|xml))$", re.I
)


def table_text(path: Path, max_rows: int) -> str:
    """The table as delimited text."""
    file = next((each for each in (path, *path.parents) if each.is_file()), path)
    inside = list(path.relative_to(file).parts)
    check_file(file, MAX_BYTES)
    content = file.read_bytes()
    with damage_named("the archive or workbook"):
        content = _unpacked(content, inside)
        if content.startswith(b"PK\x03\x04"):
            return conversion.from_workbook(content, "/".join(inside), max_rows, MAX_BYTES)
        if inside:
            raise InputError(f"{file.name} holds no {'/'.join(inside)!r}; shorten the path")
        if content.startswith(b"PAR1\x15"):
            return conversion.from_parquet(content, max_rows, MAX_BYTES)
    text = decoded(content)
    if text.startswith("```"):  # copied with its Markdown fence
        text = re.sub(r"(?m)^```.*", "", text)
    return conversion.from_geojson(text) if re.match(r'[\s\[]*\{\s*"', text) else text


def _unpacked(content: bytes, inside: list[str]) -> bytes:
    """What is no archive, or is a workbook. The names that lead there are taken off `inside`."""
    for _ in range(_DEEPEST):
        for start, what in _NOT_READ.items():
            if re.match(start, content):
                raise InputError(f"this is {what}")
        if unpack := next((f for start, f in _STREAMS.items() if re.match(start, content)), None):
            content = _read_within_limit(partial(_stream, unpack, content))
        elif content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if "[Content_Types].xml" in archive.namelist():
                _check_size(*(partial(_opened, archive, name) for name in archive.namelist()))
                return content
            content = _read_within_limit(partial(_opened, archive, _member(archive, inside)))
        else:
            return content
    raise InputError("it holds archives within archives; unpack it first")


def _stream(unpack: Callable[..., Any], content: bytes) -> Any:
    return unpack(io.BytesIO(content))


def _member(archive: zipfile.ZipFile, inside: list[str]) -> str:
    files = [name for name in archive.namelist() if not name.endswith("/")]
    for length in range(len(inside), 0, -1):
        wanted = PurePosixPath(*inside[:length])
        found = [name for name in files if PurePosixPath(name) == wanted]
        found = found or [name for name in files if name.endswith(f"/{wanted}")]
        if len(found) == 1:
            del inside[:length]
            return found[0]
    if any(name.lower().endswith(".shp") for name in files):
        raise InputError("this is a shapefile; export it as GeoJSON or CSV")
    tables = [name for name in files if not _NO_TABLE.search(name)]
    return chosen_part("file", tables, "/".join(inside))


def _opened(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    member = archive.getinfo(name)
    encrypted = member.flag_bits & 1
    # zipfile unpacks the other methods without a bound.
    if encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is encrypted, or packed by a rare method; unpack it first")
    return archive.open(name)


def _read_within_limit(opened: Callable[[], IO[bytes]]) -> bytes:
    _check_size(opened)
    with opened() as stream:
        return stream.read()


def _check_size(*parts: Callable[[], IO[bytes]]) -> None:
    """Count without keeping, so that what is too large never takes the memory."""
    size = 0
    for opened in parts:
        with opened() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                check_unpacked(size, MAX_BYTES)
