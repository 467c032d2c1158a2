"""What every reader does first: check that a file is there and of a sane size, and decode text."""

import codecs
import io
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from lgsbf_env.errors import InputError, unknown_name

Opener = Callable[[], IO[bytes]]
MAX_TEXT_BYTES = 8 * 2**20
BLOCK_CHARACTERS = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What is not UTF-8 is read as cp1252, byte by byte. Keys and numbers are ASCII in every code page,
# and names need only stay alike or apart, also in a log that mixes encodings.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_CP1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None


@contextmanager
def damage_named(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to report damage
        raise InputError(f"{what} is truncated or damaged ({error})") from None


def path_and_options(
    kind: str, source: Any, known: tuple[str, ...], folder: Path
) -> tuple[Path, dict[str, Any]]:
    """From a path, or a mapping of `path` and the `known` options. Paths start at `folder`."""
    options = dict(source) if isinstance(source, Mapping) else {"path": source}
    for key in options.keys() - {"path", *known}:
        raise unknown_name(f"{kind} option", key, ("path", *known))
    path = options.pop("path", None)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{kind} need a path; pass {kind}=FILE to say where they are")
    return folder / Path(path).expanduser(), options


def minari_root() -> Path:
    """Minari does not tell an environment where its dataset now is, so we look here."""
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse what is not a regular file, is empty, or is larger than `max_bytes`."""
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("not a regular file; give the path of the file itself")
    if size == 0:
        raise InputError("the file is empty")
    if size > max_bytes:
        raise InputError(f"the file has {size / 2**20:.0f} MiB; the limit is {max_bytes >> 20} MiB")


def check_unpacked(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"it unpacks to more than the limit of {max_bytes >> 20} MiB; filter it")


def check_rows(rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise InputError(
            f"there are more than {max_rows:,} rows, which is the limit; filter the file"
        )


def chosen_part(kind: str, parts: list[str], wanted: str) -> str:
    """Of an archive or a workbook: the one that the path goes on to, or else the only one."""
    if wanted in parts or (len(parts) == 1 and not wanted):
        return wanted or parts[0]
    if not parts:
        raise InputError(f"it holds no {kind} with a table")
    problem = f"there is no {kind} {wanted!r}" if wanted else f"it holds several {kind}s"
    endings = " or ".join(repr(f"/{part}") for part in parts[:30])
    raise InputError(f"{problem}; choose one by adding {endings} to the path")


def read_text(path: Path) -> str:
    check_file(path, MAX_TEXT_BYTES)
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive, not text; save it as plain text")
    text = "".join(text_blocks(partial(io.BytesIO, content)))
    check_text(text)
    return text


def text_blocks(opened: Opener) -> Iterator[str]:
    """Whole lines, with newlines as \\n, in whichever common encoding they were saved."""
    with opened() as stream:
        start = stream.read(64)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    errors = "strict" if encoding else "surrogateescape"
    with io.TextIOWrapper(opened(), encoding or "utf-8", errors) as text:
        try:
            while block := text.read(BLOCK_CHARACTERS) + text.readline():
                if not block.isascii():
                    block = _STRAY_BYTE.sub(lambda stray: _AS_CP1252[stray[0]], block)
                yield block.replace("\ufeff", "").rstrip("\x1a")
        except UnicodeError:
            raise InputError(f"not valid {encoding} text; it may be truncated or binary") from None


def check_text(text: str) -> None:
    if not text or text.isspace():
        raise InputError("the file is empty")
    check_no_nul(text)


def check_no_nul(text: str) -> None:
    if "\0" in text:
        raise InputError("it holds NUL bytes, so it is binary or damaged; save it again as text")


def read_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """One of the project's own JSON files, after checking its kind and version."""
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"not valid JSON, so probably truncated ({error})") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"not an {kind} file")
    check_version(content.get("format_version"), newest)
    return content


def check_version(version: object, newest: int) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"format_version must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(
            f"format_version is {version}, and this release reads up to {newest}; upgrade lgsbf-env"
        )
