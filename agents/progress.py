"""Progress on standard error: a live bar in a terminal, an occasional line in a log."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, label: str, total: int, done: int = 0) -> Any:
    pause_s = 0.2 if sys.stderr.isatty() else 15.0
    return tqdm(items, label, total, initial=done, mininterval=pause_s, maxinterval=60, ncols=90)
