"""Get at the table in a file, whatever it was packed in. The content tells the format.

A path may go on into an archive or a workbook, as in ml-1m.zip/ratings.dat or sites.xlsx/2024.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lgsbf_env.errors import InputError
from lgsbf_env.files import conversion
from lgsbf_env.files.reading import (
    Opener,
    check_file,
    check_rows,
    check_unpacked,
    chosen_part,
    damage_named,
    text_blocks,
)
from lgsbf_env.notices import tell

MAX_BYTES = 512 * 2**20  # of what is held whole
MAX_LINES_BYTES = 4 * 2**30  # of text that is read a block of lines at a time
_BYTES_A_SECOND, _LINES_A_SECOND = 1e8, 5e5  # roughly, for the estimate
_LONG_S = 3.0
_TITLE_LINES = 200
_START_BYTES = 2**12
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


def table_text(path: Path, max_rows: int) -> Callable[[], Iterator[str]]:
    """Each call of the result gives the table as delimited text, in blocks of whole lines."""
    file = next((each for each in (path, *path.parents) if each.is_file()), path)
    inside = list(path.relative_to(file).parts)
    check_file(file, MAX_LINES_BYTES)
    on_disk: Any = partial(file.open, "rb")
    start = _start(on_disk)  # a file that cannot be opened is not damaged
    with damage_named("the archive or workbook"):
        opened, start = _unpacked(on_disk, start, inside)
        if start.startswith(b"PK\x03\x04"):
            sheet = "/".join(inside)
            opened = _held(conversion.from_workbook(_whole(opened), sheet, max_rows, MAX_BYTES))
        elif inside:
            raise InputError(f"{file.name} holds no {'/'.join(inside)!r}; shorten the path")
        elif start.startswith(b"PAR1\x15"):
            opened = _held(conversion.from_parquet(_whole(opened), max_rows, MAX_BYTES))
        size, lines = _measured(opened)

    fenced = next(text_blocks(opened), "").startswith("```")  # copied from Markdown

    def blocks() -> Iterator[str]:
        return (re.sub(r"(?m)^```.*", "", b) if fenced else b for b in text_blocks(opened))

    if re.match(r'[\s\[]*\{\s*"', next(blocks(), "")):
        check_unpacked(size, MAX_BYTES)
        return partial(text_blocks, _held(conversion.from_geojson("".join(blocks()))))
    check_rows((lines - _TITLE_LINES) // 2, max_rows)  # some may be blank
    if (seconds := size / _BYTES_A_SECOND + lines / _LINES_A_SECOND) > _LONG_S:
        tell(f"reading {path}, which takes about {seconds:.0f} s")
    return blocks


def _unpacked(opened: Opener, start: bytes, inside: list[str]) -> tuple[Opener, bytes]:
    """What is no archive, or is a workbook. The names that lead there are taken off `inside`."""
    for _ in range(_DEEPEST):
        for mark, what in _NOT_READ.items():
            if re.match(mark, start):
                raise InputError(f"this is {what}")
        if unpack := next((f for mark, f in _STREAMS.items() if re.match(mark, start)), None):
            opened = partial(_stream, unpack, _whole(opened))
        elif start.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(_whole(opened)))
            if "[Content_Types].xml" in archive.namelist():
                size = 0
                for name in archive.namelist():
                    size += _measured(partial(_opened, archive, name))[0]
                    check_unpacked(size, MAX_BYTES)
                return opened, start
            opened = partial(_opened, archive, _member(archive, inside))
        else:
            return opened, start
        start = _start(opened)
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


def _held(content: bytes) -> Opener:
    return partial(io.BytesIO, content)


def _start(opened: Opener) -> bytes:
    with opened() as stream:
        return stream.read(_START_BYTES)


def _whole(opened: Opener) -> bytes:
    check_unpacked(_measured(opened)[0], MAX_BYTES)
    with opened() as stream:
        return stream.read()


def _measured(opened: Opener) -> tuple[int, int]:
    """Bytes and lines, counted without keeping, so that what is too large never takes memory."""
    size = lines = 0
    max_bytes = MAX_LINES_BYTES
    with opened() as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            lines += (breaks := chunk.count(b"\n") or chunk.count(b"\r"))
            if not breaks and len(chunk) == _CHUNK_BYTES:
                max_bytes = MAX_BYTES
            check_unpacked(size, max_bytes)
    return size, lines
