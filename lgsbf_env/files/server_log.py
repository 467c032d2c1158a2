"""A web server's own log, in the Common or the Combined Log Format, as a table."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from lgsbf_env.files.advice import warn
from lgsbf_env.files.clock import MONTHS
from lgsbf_env.files.header import Header

HEADER = Header(["time", "path", "client", "bytes"], "\t", 0)
_JUDGED_LINES = 50
# Apache may put the virtual host first.
_START = r'(?:[\w.-]+:\d+ )?([\w.:%-]+) \S+ \S+ \[(\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4})\] "'
# After the size come the referrer, the agent and any other fields, whose quotes must be closed.
_LINE = re.compile(
    _START + r'[A-Z-]+ ([^"?\t]+)(?:\?[^"]*)?" \d{3} (\d+|-)(?: [^" ]*(?:"[^"]*")?)*', re.ASCII
)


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
        bad = [place for place, row in enumerate(rows) if not row and lines[place].strip()]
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
    client, stamp, target, size = match.groups()
    time = f"{stamp[7:11]}-{MONTHS.get(stamp[3:6].lower())}-{stamp[:2]}T{stamp[12:20]}{stamp[21:]}"
    try:
        datetime.fromisoformat(time)
    except ValueError:
        return ""
    return f"{time}\t{target.partition(' HTTP/')[0]}\t{client}\t{size.strip('-') or 0}"
