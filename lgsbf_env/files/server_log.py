"""A web server's own log, in the Common or the Combined Log Format, as a table."""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from pathlib import Path

from lgsbf_env.files.advice import warn
from lgsbf_env.files.clock import MONTHS
from lgsbf_env.files.header import Header

HEADER = Header(["time", "path", "client", "bytes"], "\t", 0)
_JUDGED_LINES = 50
_STAMP = r"\[(\d\d/\w{3}/\d{4}):((?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d) ([+-][01]\d[0-5]\d)\]"
_START = rf'(?:[^ ]+:\d+ )??([\w.:%-]+) [^ ]+ [^ ]+ {_STAMP} "'  # a virtual host may come first
_REQUEST = r'[A-Z-]+ ([^"?\t ]+(?: (?!HTTP/)[^"?\t ]*)*)(?:(?:\?| HTTP/)[^"]*)?"'
# After the size come the referrer, the agent and any other fields, whose quotes must be closed.
_LINE = re.compile(rf'{_START}{_REQUEST} \d{{3}} (?:(\d+)|-)(?: [^" ]*(?:"[^"]*")?)*', re.ASCII)


def is_server_log(start: str) -> bool:
    lines = list(filter(str.strip, start.split("\n", _JUDGED_LINES)[:_JUDGED_LINES]))
    return 2 * sum(bool(re.match(_START, line)) for line in lines) >= len(lines) > 0


def as_table(path: Path, blocks: Iterable[str]) -> Iterator[str]:
    """The rows under `HEADER`. A line that is skipped stays as a blank one, to keep the count."""
    skipped = first_skipped = lines_before = 0
    for block in blocks:
        unescaped = block.replace("\\\\", "%5C").replace('\\"', "%22") if "\\" in block else block
        lines = unescaped.removesuffix("\n").split("\n")
        rows = list(map(_row, lines))
        bad = [] if all(rows) else [n for n, row in enumerate(rows) if not row and lines[n].strip()]
        if bad and not skipped:
            first_skipped = lines_before + bad[0] + 1
        skipped += len(bad)
        lines_before += len(lines)
        yield "\n".join([*rows, ""])
    if skipped:
        warn(
            path,
            f"{skipped:,} cut-off or garbled lines were skipped; the first is line {first_skipped}",
        )


def _row(line: str) -> str:
    """Empty, unless the line is whole."""
    if "\0" in line or not (match := _LINE.fullmatch(line)):
        return ""
    client, day, clock, offset, target, size = match.groups("0")
    return (day := _iso_day(day)) and f"{day}T{clock}{offset}\t{target}\t{client}\t{size}"


@lru_cache(4096)
def _iso_day(day: str) -> str:
    try:
        return str(date(int(day[7:]), MONTHS[day[3:6].lower()], int(day[:2])))
    except (KeyError, ValueError):
        return ""
