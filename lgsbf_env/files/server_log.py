"""A web server's own log as a table, with a row for each request."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files import log_lines
from lgsbf_env.files.advice import passing, warn
from lgsbf_env.files.header import Header, key
from lgsbf_env.files.log_lines import Request, W3CLines
from lgsbf_env.files.rows import MISSING

OPTIONS = ("keep", "query")
_COLUMNS = ("time", "path", "client", "bytes")
_KEEP = ("all", "downloads")
_JUDGED_LINES = 50


class LogOptions(NamedTuple):
    """How the user wants a server log to be read."""

    field: str | None = None  # of the scenario, if it tells files apart; for advice
    keep: str | None = None  # "downloads" keeps only GET requests with a status of 2xx
    query: str | None = None  # what of it names the file: "all", "none" or parameters, as "v,id"
    as_version_4: bool = False  # as it was read for stored files of that format

    @classmethod
    def taken_from(cls, options: dict[str, Any], field: str | None = None) -> "LogOptions":
        """Removes them from `options`."""
        keep, query = (options.pop(name, None) for name in OPTIONS)
        if keep not in (None, *_KEEP):
            raise unknown_name("value of keep", keep, _KEEP)
        if query is not None and not (isinstance(query, str) and query.strip(", ")):
            raise InputError(f"query must be all, none, or parameters such as v,id; not {query!r}")
        return cls(field, keep, query)

    def check_none_given(self) -> None:
        for name in (name for name in OPTIONS if getattr(self, name) is not None):
            raise InputError(f"{name} applies only to a server log, and this is read as a table")


@dataclass(frozen=True)
class ServerLog:
    path: Path
    options: LogOptions
    w3c_fields: list[str]  # empty for Apache's formats
    others: list[str]  # those of them that the user has chosen as columns

    @classmethod
    def recognised(
        cls, path: Path, start: str, options: LogOptions, chosen: Collection[str]
    ) -> "ServerLog | None":
        """None if the text that the file starts with is no server log."""
        lines = list(filter(str.strip, start.split("\n", _JUDGED_LINES)[:_JUDGED_LINES]))
        if not options.as_version_4 and (fields := log_lines.w3c_fields(lines)):
            wanted = set(map(key, chosen)) - set(_COLUMNS)
            return cls(path, options, fields, [name for name in fields if key(name) in wanted])
        is_request = log_lines.starts_like_apache
        if options.as_version_4:
            is_request = log_lines.starts_like_apache_v4
        is_log = 2 * sum(map(is_request, lines)) >= len(lines) > 0
        return cls(path, options, [], []) if is_log else None

    @property
    def header(self) -> Header:
        return Header([*_COLUMNS, *self.others], "\t", 0)

    def as_table(self, blocks: Iterable[str]) -> Iterator[str]:
        """The rows under `header`. A line that is left out stays as a blank, to keep the count."""
        read = self._line_reader()
        garbled = first_garbled = line_number = 0
        sample: list[Request] | None = None
        for block in blocks:
            requests = []
            for line in self._lines_of(block):
                line_number += 1
                is_comment = line.startswith("#") and not self.options.as_version_4
                request = None if is_comment or "\0" in line else read(line)
                if is_comment and isinstance(read, W3CLines):
                    read.follow(line)
                elif request is None and not is_comment and line.strip():
                    garbled += 1
                    first_garbled = first_garbled or line_number
                requests.append(request if request and self._keeps(request) else None)
            sample = sample or list(filter(None, requests))
            yield "\n".join([*(self._row(each) if each else "" for each in requests), ""])
        if garbled:
            skipped = f"{garbled:,} cut-off or garbled lines were skipped"
            warn(self.path, f"{skipped}; the first is line {first_garbled}")
        if not sample and self.options.keep == "downloads":
            raise InputError("no line is a GET request with a status from 200 to 299")
        self._warn_if_queries_name_files(sample or [])

    def _line_reader(self) -> Callable[[str], Request | None]:
        if self.w3c_fields:
            return W3CLines(self.w3c_fields, self.others)
        if self.options.as_version_4:
            return log_lines.apache_request_v4
        return log_lines.apache_request

    def _lines_of(self, block: str) -> list[str]:
        if self.w3c_fields:
            block = block.rstrip("\0")  # IIS pads a log that it is still writing
        elif "\\" in block:
            block = block.replace("\\\\", "%5C").replace('\\"', "%22")
        return block.removesuffix("\n").split("\n")

    def _keeps(self, request: Request) -> bool:
        if self.options.as_version_4:
            return True
        if request.path.casefold() in MISSING:  # as when a connection timed out before it asked
            return False
        if self.options.keep != "downloads":
            return True
        return request.method.upper() in ("GET", "") and request.status.startswith("2")

    def _row(self, request: Request) -> str:
        query = _naming_part(request.query, self.options.query)
        file = f"{request.path}?{query}" if query else request.path
        cells = request.time, file.replace("\t", "%09"), request.client, request.size
        return "\t".join((*cells, *request.others)).replace('"', "%22")

    def _warn_if_queries_name_files(self, sample: list[Request]) -> None:
        field = self.options.field
        if field is None or self.options.query is not None:
            return
        paths = {request.path for request in sample}
        addresses = {(request.path, request.query) for request in sample}
        mostly_queries = 2 * sum(bool(request.query) for request in sample) > len(sample)
        if mostly_queries and len(addresses) >= 2 * len(paths):
            warn(
                self.path,
                f"queries were left out, so {len(addresses):,} addresses count as {len(paths):,};"
                f" if the query names the file, pass {passing(field, query='all')}, or in place of"
                " all its parameters, such as v; if it does not, pass none there",
            )


def _naming_part(query: str, naming: str | None) -> str:
    if not query or naming in (None, "none"):
        return ""
    if naming == "all":
        return query
    names = [name.strip() for name in str(naming).split(",")]
    return "&".join(sorted(pair for pair in query.split("&") if pair.partition("=")[0] in names))
