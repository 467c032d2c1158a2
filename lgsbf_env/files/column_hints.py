"""What a column may hold, by its values and the words of its header.

The lists here only rule a column out. One that they do not know stays a candidate, and is named.
"""

import re
from collections.abc import Callable

from lgsbf_env.files.clock import is_written_time
from lgsbf_env.files.numbers import is_number, number

_MOST_CELLS = 0.8  # a few may be "<10" or "unknown"
_ID = re.compile(r"(id|\b(ids|no|nr|code|key|index|hash|name|address|addr))$")
_COUNT = re.compile(
    r"\b(count|cnt|total|num|number|n|sum|times)\b"
    r"|views|plays|hits|downloads|requests|streams|clicks|listens|visits"
)
_UNIT = r"( (s|ms|sec|seconds|min|utc|kb|mb|sent))?$"
_USER_OR_TIME = re.compile(
    r"\b(user|client|customer|listener|viewer|visitor|session|ip|device|agent|referr?er"
    r"|country|region|city|cell|station|lat|latitude|lon|lng|longitude"
    rf"|year|month|week|weekday|day|date|hour|minute|time|timestamp|ts|epoch|at|created){_UNIT}"
)
_PROPERTY = re.compile(
    r"\b(genre|category|type|author|artist|channel|language|host|site|status|method|protocol|port"
    r"|rating|stars|score|rank|likes|dislikes|comments|price|age|bitrate|size|bytes|length"
    rf"|duration|latency|ms){_UNIT}"
)


def words(header: str) -> str:
    """Return a header's words in lower case, with spaces: CellName gives "cell name"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z](?![a-z]?\b))|(?<=[a-z]{2})(?=I[dD]\b)", " ", header)
    return " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))


def names_an_id(header: str) -> bool:
    return bool(_ID.search(words(header)))


def subject(header: str) -> str:
    """Return a header's words without an id suffix: "cell id" gives "cell"."""
    return _ID.sub("", words(header)).strip()


def names_a_count(header: str) -> bool:
    return bool(_COUNT.search(words(header))) and not names_an_id(header)


def names_user_or_time(header: str) -> bool:
    return bool(_USER_OR_TIME.search(subject(header))) and not names_a_count(header)


def names_metadata(header: str) -> bool:
    """Return whether a header names the user, the time or a property of the file.

    Such a column neither identifies the file nor counts its requests.
    """
    is_property = bool(_PROPERTY.search(subject(header))) and not names_a_count(header)
    return is_property or names_user_or_time(header)


def mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    """Return whether there are cells, and at least 80% of them pass `test`."""
    return bool(cells) and sum(bool(test(cell)) for cell in cells) >= _MOST_CELLS * len(cells)


def holds_times(cells: list[str]) -> bool:
    return mostly(is_written_time, cells)


def holds_fractions(cells: list[str]) -> bool:
    return mostly(is_number, cells) and any(
        number(cell, ".,", count=True) % 1 for cell in cells if is_number(cell)
    )


def numbers_the_rows(cells: list[str]) -> bool:
    return len(cells) > 2 and any(
        cells == [str(first + row) for row in range(len(cells))] for first in (0, 1)
    )
