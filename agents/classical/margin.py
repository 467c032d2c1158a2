"""Planning for higher SINR targets than are asked, as a guard against aged channels."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lgsbf_env import Decision, Instance, checks
from lgsbf_env.toolkit import SINR_RANGE_DB, UnservableError

_WIDEST_MARGIN_DB = 30


def check_margin(margin_db: object) -> None:
    checks.number("margin_db", margin_db, 0, _WIDEST_MARGIN_DB)


def decide_with_margin(
    decide: Callable[[Instance], Decision], instance: Instance, margin_db: float
) -> Decision:
    """Decide for raised SINR targets, lowering the margin by 1 dB at a time until they are met."""
    for kept_db in np.arange(margin_db, 0, -1):
        with suppress(UnservableError):
            return decide(_with_margin(instance, kept_db))
    return decide(instance)


def _with_margin(instance: Instance, margin_db: float) -> Instance:
    """Return the instance with raised SINR targets, and a narrower band that keeps the rates.

    Where the targets differ, some rates end up higher than before.
    """
    raised = instance.replace(sinr_db=np.minimum(instance.sinr_db + margin_db, SINR_RANGE_DB[1]))
    narrower_hz = instance.bandwidth_hz * (instance.rate_bps / raised.rate_bps).max()
    return raised.replace(bandwidth_hz=max(1.0, narrower_hz))
