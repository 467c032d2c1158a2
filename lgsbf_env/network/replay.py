"""A log of requests, to be played in its own order. The paper has none: all of this is ours."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network.day import DAY_S, HOURS

SPLITS = ("train", "test", "all")
TRAINING_SHARE = 0.75  # of the requests
_SPEEDS = (1e-9, 1e12)
_NOTICEABLE_GAP = 10  # mean gaps between requests; chance makes hardly any so long
_MOST_CLEARANCE = 1 / 3  # of the part, so that a third is left for forks to start in


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A log's requests in order of time. The first `training` of them are the training part."""

    time_s: Reals
    tick_s: float  # the resolution of the stamps
    rank: Ints  # [request]: of its file, by the training part; those that it lacks come last
    user: Ints | None
    training: int
    counts: Ints  # [rank]: the requests in the training part
    source: dict[str, Any]  # what reads it again, with the digest of the above
    clock_s: float = 0.0  # of the first request, from midnight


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
        """Return the value of `traffic=` that replays the same requests."""
        chosen = {"split": self.split, "speed": self.speed}
        return self.log.source | {name: value for name, value in chosen.items() if value}

    def __deepcopy__(self, _: Any) -> Self:
        return copy.copy(self)

    def _bounds_s(self, part: str) -> tuple[float, float, int]:
        """Return a part's start and end in seconds, and its number of requests."""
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
        """Return the log's seconds per interval, and the mean arrivals that a controller sees."""
        if self.speed is None:
            assert arrivals is not None
            return arrivals / self._rate(self.part), arrivals
        return self.speed * interval_s, self.speed * interval_s * self._rate("train")

    def intervals_held(self, step_s: float) -> float:
        """Return how many intervals the played part lasts, at `step_s` of the log for each."""
        return self._part_s / step_s

    @property
    def _part_s(self) -> float:
        start_s, end_s, _ = self._bounds_s(self.part)
        return end_s - start_s

    def _in_library(self, files: int) -> int:
        return min(files, int(np.count_nonzero(self.log.counts)))

    def files_beyond(self, files: int) -> int:
        """How many numbers are kept, after the library's, for the log's other files."""
        in_library = self._in_library(files)
        return min(len(self.log.counts) - in_library, checks.MAX_FILES)

    def empty_share(self, intervals: int, step_s: float) -> float:
        """Return the share of episodes that fall wholly into an unusually long gap in the log."""
        start_s, end_s, count = self._bounds_s(self.part)
        first = self.log.time_s.searchsorted(start_s)
        gaps_s = np.diff(self.log.time_s[first : first + count], append=end_s) - self.log.tick_s
        long_s = gaps_s[gaps_s > _NOTICEABLE_GAP / self._rate(self.part)]
        return float((long_s - intervals * step_s).clip(0).sum() / (end_s - start_s))

    def draw_offset_s(self, rng: np.random.Generator, intervals: int, step_s: float) -> float:
        """Where in the part an episode starts. If the part is long enough, it also ends there."""
        length_s, part_s = intervals * step_s, self._part_s
        return rng.uniform(0, part_s - length_s if length_s <= part_s else part_s)

    def time_of_day(self, offset_s: float) -> float:
        """The log's clock at this offset into the part, from 0 to 1."""
        return float(self.log.clock_s + self._bounds_s(self.part)[0] + offset_s) / DAY_S % 1.0

    def draw_offset_at(self, rng: np.random.Generator, time_of_day: float) -> float:
        """An offset at which the log's clock shows this time, on any of the part's days."""
        first_s = (time_of_day - self.time_of_day(0.0)) % 1.0 * DAY_S
        if first_s >= self._part_s:
            raise InputError(
                f"the {self.part} part of the log has no hour {HOURS * time_of_day:.3g}: it starts"
                f" at hour {HOURS * self.time_of_day(0.0):.3g}, and lasts"
                f" {HOURS * self._part_s / DAY_S:.3g} hours; change start_hour or the split"
            )
        return first_s + DAY_S * int(rng.integers(math.ceil((self._part_s - first_s) / DAY_S)))

    def clear_of(
        self,
        true_offset_s: float,
        offset_s: float,
        remaining_s: float,
        rng: np.random.Generator,
    ) -> float:
        """Return a fork's offset, redrawn if it would replay the true episode's future."""
        part_s = self._part_s
        clearance_s = min(remaining_s, part_s * _MOST_CLEARANCE)
        if clearance_s < remaining_s:
            warnings.warn(
                f"the {self.part} part of the log is too short to give a fork a future of its own:"
                " it may meet requests of the true future, though at other times; use a longer log"
                " or fewer intervals",
                stacklevel=1,
            )
        if clearance_s <= (offset_s - true_offset_s) % part_s <= part_s - clearance_s:
            return offset_s
        return (true_offset_s + rng.uniform(clearance_s, part_s - clearance_s)) % part_s

    def stretch(
        self, rng: np.random.Generator, offset_s: float, intervals: int, step_s: float, files: int
    ) -> dict[str, Any]:
        """The rows of one episode, as a traffic function gives them. Too short a part repeats.

        They go on for one interval more, which the episode's last observation shows. That one is
        drawn from a child of `rng`, so that it changes no other draw.
        """
        log, length_s = self.log, intervals * step_s
        if log.tick_s <= step_s:
            offset_s -= offset_s % log.tick_s
        played, elapsed_s = self._rows_between(offset_s, -log.tick_s, length_s)
        shown, later_s = self._rows_between(offset_s, length_s, length_s + step_s)
        within_tick = np.append(rng.random(len(played)), rng.spawn(1)[0].random(len(shown)))
        spread_s = np.append(elapsed_s, later_s) + log.tick_s * within_tick
        order = np.argsort(spread_s, kind="stable")
        interval = (spread_s[order] // step_s).astype(np.int64)
        interval[order >= len(played)] = interval[order >= len(played)].clip(intervals)  # rounding
        inside = (interval >= 0) & (interval <= intervals)
        chosen = np.append(played, shown)[order][inside]
        columns = {"interval": interval[inside], "file": self._numbered(log.rank[chosen], files)}
        return columns if log.user is None else columns | {"user": log.user[chosen]}

    def _rows_between(self, offset_s: float, from_s: float, to_s: float) -> tuple[Ints, Reals]:
        """The log's rows whose stamps are in this span after the offset, and how long after it."""
        start_s, end_s, _ = self._bounds_s(self.part)
        part_s, time_s = end_s - start_s, self.log.time_s
        first_lap = int((offset_s + max(from_s, 0)) // part_s)
        laps = np.arange(first_lap, math.ceil((offset_s + to_s) / part_s))
        origins_s = start_s + offset_s - laps * part_s
        firsts = time_s.searchsorted(np.maximum(start_s, origins_s + from_s))
        counts = (time_s.searchsorted(np.minimum(end_s, origins_s + to_s)) - firsts).clip(0)
        rows = np.arange(counts.sum()) + np.repeat(firsts - (counts.cumsum() - counts), counts)
        return rows, time_s[rows] - np.repeat(origins_s, counts)

    def _numbered(self, rank: Ints, files: int) -> Ints:
        in_library = self._in_library(files)
        beyond = files + (rank - in_library) % max(1, self.files_beyond(files))
        return np.where(rank < in_library, rank, beyond).astype(np.int64)
