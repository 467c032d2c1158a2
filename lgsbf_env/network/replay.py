"""A log of requests, to be played in its own order. The paper has none: all of this is ours."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import unknown_name

SPLITS = ("train", "test", "all")
TRAINING_SHARE = 0.75  # of the requests
_SPEEDS = (1e-9, 1e12)


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Its requests in order of time. The first `training` of them are the training part."""

    time_s: Reals
    tick_s: float  # the resolution of the stamps
    rank: Ints  # [request]: of its file, by the training part; those that it lacks come last
    user: Ints | None
    training: int
    counts: Ints  # [rank]: the requests in the training part
    source: dict[str, Any]  # what reads it again, with the digest of the above


@dataclass(frozen=True)
class Replay:
    """Which part of a log is played, and how fast."""

    log: Log = field(compare=False, repr=False)
    sha256: str
    split: str | None = None  # unset: the test part in an evaluation, and else the training part
    speed: float | None = None  # the log's seconds for each of ours; unset: as `arrivals` asks

    def __post_init__(self) -> None:
        if self.split is not None and self.split not in SPLITS:
            raise unknown_name("traffic split", self.split, SPLITS)
        if self.speed is not None:
            vars(self)["speed"] = checks.number("traffic speed", self.speed, *_SPEEDS)

    @property
    def part(self) -> str:
        return self.split or "train"

    def stored(self) -> dict[str, Any]:
        """What `traffic=` takes to play the same again."""
        chosen = {"split": self.split, "speed": self.speed}
        return self.log.source | {name: value for name, value in chosen.items() if value}

    def __deepcopy__(self, _: Any) -> Self:
        return copy.copy(self)

    def _bounds_s(self, part: str) -> tuple[float, float, int]:
        """Its start, its end, and its number of requests."""
        log = self.log
        border_s, end_s = log.time_s[log.training], log.time_s[-1] + log.tick_s
        if part == "train":
            return 0.0, border_s, log.training
        if part == "test":
            return border_s, end_s, len(log.time_s) - log.training
        return 0.0, end_s, len(log.time_s)

    def _rate(self, part: str) -> float:
        start_s, end_s, count = self._bounds_s(part)
        return float(count / (end_s - start_s))

    def pace(self, arrivals: float | None, interval_s: float) -> tuple[float, float]:
        """The log's seconds in an interval, and the mean arrivals that a controller is told."""
        if self.speed is None:
            assert arrivals is not None
            return arrivals / self._rate(self.part), arrivals
        return self.speed * interval_s, self.speed * interval_s * self._rate("train")

    def intervals_held(self, step_s: float) -> float:
        start_s, end_s, _ = self._bounds_s(self.part)
        return (end_s - start_s) / step_s

    def _in_library(self, files: int) -> int:
        return min(files, int(np.count_nonzero(self.log.counts)))

    def files_beyond(self, files: int) -> int:
        """How many numbers are kept, after the library's, for the log's other files."""
        in_library = self._in_library(files)
        return min(len(self.log.counts) - in_library, checks.MAX_FILES)

    def stretch(
        self, rng: np.random.Generator, intervals: int, step_s: float, files: int
    ) -> dict[str, Any]:
        """The rows of one episode, as a traffic function gives them. Too short a part repeats."""
        log = self.log
        start_s, end_s, _ = self._bounds_s(self.part)
        length_s, part_s = intervals * step_s, end_s - start_s
        offset_s = rng.uniform(0, part_s - length_s if length_s <= part_s else part_s)
        if log.tick_s <= step_s:
            offset_s -= offset_s % log.tick_s
        rows, elapsed_s = [], []
        for lap in range(math.ceil((offset_s + length_s) / part_s)):
            origin_s = start_s + offset_s - lap * part_s
            window_s = max(start_s, origin_s - log.tick_s), min(end_s, origin_s + length_s)
            rows.append(np.arange(*log.time_s.searchsorted(window_s)))
            elapsed_s.append(log.time_s[rows[-1]] - origin_s)
        chosen = np.concatenate(rows)
        spread_s = np.concatenate(elapsed_s) + log.tick_s * rng.random(len(chosen))
        order = np.argsort(spread_s, kind="stable")
        interval = (spread_s[order] // step_s).astype(np.int64)
        inside = (interval >= 0) & (interval < intervals)
        chosen = chosen[order][inside]
        columns = {"interval": interval[inside], "file": self._numbered(log.rank[chosen], files)}
        return columns if log.user is None else columns | {"user": log.user[chosen]}

    def _numbered(self, rank: Ints, files: int) -> Ints:
        in_library = self._in_library(files)
        beyond = files + (rank - in_library) % max(1, self.files_beyond(files))
        return np.where(rank < in_library, rank, beyond).astype(np.int64)
