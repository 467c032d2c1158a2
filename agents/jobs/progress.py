"""Progress on standard error: a live bar in a terminal or notebook, a rare line in a log."""

import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

_LONGEST_SILENCE_S = 20.0


def progress(items: Iterable[Any] | None, label: str, total: int, done: int = 0) -> Any:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    pause_s = 0.2 if watched else 15.0
    bar = tqdm(items, label, total, initial=done, mininterval=pause_s, maxinterval=60, ncols=90)
    threading.Thread(target=_keep_alive, args=[weakref.ref(bar)], daemon=True).start()
    return bar


def _keep_alive(reference: Callable[[], Any]) -> None:
    """Refresh the bar's clock now and then, so that a slow task does not look like a hang."""
    while True:
        time.sleep(_LONGEST_SILENCE_S)
        bar = reference()
        if bar is None or bar.disable:
            return
        if time.time() - bar.last_print_t >= _LONGEST_SILENCE_S:
            bar.refresh()
        del bar
