"""One line of a web server's log as a request: Apache's formats, and the W3C extended format."""

import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from lgsbf_env.files.clock import MONTHS
from lgsbf_env.files.header import key


class Request(NamedTuple):
    """One line's fields, all as text. A field that the line lacks is empty."""

    time: str  # ISO 8601
    method: str
    path: str
    query: str
    client: str
    status: str
    size: str  # in bytes
    others: Sequence[str] = ()  # further fields that the user has asked for


_CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d"
_DAY = r"\d\d?/\w{3}/\d{4}|\d{4}-\d\d-\d\d"
_STAMP = rf"\[({_DAY})[:T ]({_CLOCK}:[0-5]\d(?:\.\d+)?) ?([+-][01]\d:?[0-5]\d|Z|)\]"
# Before the time come the client and the user, and perhaps a virtual host or a chain of proxies.
_APACHE_START = re.compile(
    rf'([^"\[]*(?:(?:\[[\w:.%]*\]|"[^"\[]*")[^"\[]*)*)[ \t]{_STAMP}[^"\[]*[ \t]"', re.ASCII
)
# After the size come the referrer, the agent and any other fields, whose quotes must be closed.
_APACHE_LINE = re.compile(
    rf'{_APACHE_START.pattern}([^"]*)"[ \t]+(\d{{3}}|-)[ \t]+(?:(\d+)|-)'
    r'(?:[ \t][^"]*(?:"[^"]*"[^"]*)*)?',
    re.ASCII,
)
_METHOD = re.compile(r"[A-Za-z_-]+")


def starts_like_apache(line: str) -> bool:
    return bool(_APACHE_START.match(line))


def apache_request(line: str) -> Request | None:
    """From the Common or Combined Log Format, or a usual variant. None if the line is garbled."""
    if not (match := _APACHE_LINE.fullmatch(line)):
        return None
    before, day, clock, offset, asked, status, size = match.groups("0")
    method, _, target = asked.partition(" ")
    if not (day := iso_day(day)) or not _METHOD.fullmatch(method):
        return None
    path, _, query = target.partition(" HTTP/")[0].strip().partition("?")
    return Request(f"{day}T{clock}{offset}", method, path, query, _client_in(before), status, size)


@lru_cache(2**16)
def _client_in(before_the_time: str) -> str:
    """The first IP address; or else the host name that stands before the identity and the user."""
    words = [word.strip('[],"') for word in before_the_time.split()] or [""]
    if len(words) <= 3:
        return words[0]
    for word in words:
        with suppress(ValueError):
            ipaddress.ip_address(word)
            return word
    return words[words.index("-", 1) - 1 if "-" in words[1:] else -3]


@lru_cache(4096)
def iso_day(day: str) -> str:
    """From 04/Mar/2024 or 2024-03-04, with any separator. Empty if it is no date."""
    try:
        first, month, last = re.split(r"[-/.]", day)
        year, of_month = (first, last) if len(first) == 4 else (last, first)
        number = int(month) if len(first) == 4 else MONTHS[month.lower()]
        return str(date(int(year), number, int(of_month)))
    except (KeyError, ValueError):
        return ""


# The W3C names of a request's parts. The first that a log has is used.
_W3C_NAMES = {
    "date": ("date",),
    "time": ("time",),
    "method": ("cs-method",),
    "path": ("cs-uri-stem", "cs-uri-path", "cs-uri", "cs-url"),
    "query": ("cs-uri-query",),
    "client": ("c-ip", "cs-ip", "c-dns"),
    "status": ("sc-status",),
    "size": ("sc-bytes", "bytes"),
}
_DIRECTIVE = re.compile(r"#\s*(fields|date|start-date):(.*)", re.I)
_W3C_CLOCK = re.compile(rf"{_CLOCK}(?::[0-5]\d(?:\.\d+)?)?")
_W3C_STATUS = re.compile(r"\d{1,3}|")
_W3C_VALUE = re.compile(r'"[^"]*(?:""[^"]*)*"(?!\S)|\S+')


def w3c_fields(lines: Sequence[str]) -> list[str]:
    """Return the first `#Fields:` line's fields if they include a time and a path, or else []."""
    directives = filter(None, map(_DIRECTIVE.match, lines))
    fields = next((each[2].split() for each in directives if each[1].lower() == "fields"), [])
    keys = set(map(key, fields))
    return fields if "time" in keys and keys & set(map(key, _W3C_NAMES["path"])) else []


class W3CLines:
    """Reads the lines of one W3C log in turn, as IIS and CDNs write them. Its times are UTC.

    A `#Fields:` line may change the columns at any point. `others` are further fields to keep.
    """

    def __init__(self, fields: list[str], others: Sequence[str]) -> None:
        self._wanted = [*_W3C_NAMES.values(), *((name,) for name in others)]
        self._day = ""  # of the latest `#Date:` line, for a log without that column
        self._set_columns(fields)

    def _set_columns(self, fields: list[str]) -> None:
        places = {key(name): place for place, name in enumerate(fields)}
        self._width = len(fields)
        self._agent = places.get(key("cs(User-Agent)"))
        self._places = [
            next((places[key(name)] for name in names if key(name) in places), None)
            for names in self._wanted
        ]
        self._last_needed = max((p for p in self._places if p is not None), default=0)

    def follow(self, comment: str) -> None:
        if not (directive := _DIRECTIVE.match(comment)) or not (words := directive[2].split()):
            return
        if directive[1].lower() == "fields":
            self._set_columns(words)
        else:
            self._day = words[0]

    def __call__(self, line: str) -> Request | None:
        """None if the line is cut off or garbled."""
        values = _w3c_values(line)
        request = self._request_of(values)
        if request is None and self._agent is not None and len(values) > self._width:
            del values[self._agent : self._agent + len(values) - self._width]  # it had spaces
            return self._request_of(values)
        return request

    def _request_of(self, values: list[str]) -> Request | None:
        # In a short line, the last value may be cut off in its middle.
        if len(values) < min(self._width, self._last_needed + 2):
            return None
        found = ("" if p is None or values[p] == "-" else values[p] for p in self._places)
        day, clock, method, target, query, client, status, size, *others = found
        day = iso_day(day or self._day)
        if not (day and _W3C_CLOCK.fullmatch(clock) and _W3C_STATUS.fullmatch(status)):
            return None
        path, _, own_query = target.partition("?")
        query = query.removeprefix("?") or own_query
        size = size if size.isdecimal() else "0"
        return Request(f"{day}T{clock}Z", method, path, query, client, status, size, others)


def _w3c_values(line: str) -> list[str]:
    if "\t" in line:
        return [value.strip(' "') for value in line.strip().split("\t")]
    return [value.strip('"') for value in _W3C_VALUE.findall(line)] if '"' in line else line.split()


# Stored files of format 4 hold a hash of the requests as these patterns read them: never edit one.
_V4_STAMP = r"\[(\d\d/\w{3}/\d{4}):((?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d) ([+-][01]\d[0-5]\d)\]"
_V4_START = rf'(?:[^ ]+:\d+ )??([\w.:%-]+) [^ ]+ [^ ]+ {_V4_STAMP} "'
_V4_REQUEST = r'[A-Z-]+ ([^"?\t ]+(?: (?!HTTP/)[^"?\t ]*)*)(?:(?:\?| HTTP/)[^"]*)?"'
_V4_LINE = re.compile(
    rf'{_V4_START}{_V4_REQUEST} \d{{3}} (?:(\d+)|-)(?: [^" ]*(?:"[^"]*")?)*', re.ASCII
)


def starts_like_apache_v4(line: str) -> bool:
    return bool(re.match(_V4_START, line))


def apache_request_v4(line: str) -> Request | None:
    if not (match := _V4_LINE.fullmatch(line)):
        return None
    client, day, clock, offset, path, size = match.groups("0")
    day = iso_day(day)
    return Request(f"{day}T{clock}{offset}", "", path, "", client, "", size) if day else None
