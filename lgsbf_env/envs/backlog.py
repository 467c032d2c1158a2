"""A closed-form guess at what waiting requests will cost later, for the rewards of `Choices-v0`.

The guess is paid when a request is left waiting, and given back in the next interval. So it moves
rewards in time, and leaves their sum as it is.
"""

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.instance import Instance

# As shares of a station's mean static power.
_IN_ANY_CASE = 0.25
_IF_DUE_NEXT = 0.5  # more; it falls with the intervals that are left
_OF_A_NEWCOMER = 0.45


def later_w(instance: Instance) -> Reals:
    """[user]: if it is not served now. 0 for one who is due, or outside a queue."""
    if instance.patience is None or not instance.users:
        return np.zeros(instance.users)
    stations = _IN_ANY_CASE + _IF_DUE_NEXT / np.maximum(instance.patience, 1)
    fetch_w = instance.fetch_cost_w.mean(0) / np.bincount(instance.group)
    guess_w = stations * instance.static_w.mean() + fetch_w[instance.group]
    return np.minimum(guess_w, instance.drop_w) * (instance.patience > 0)


def unserved_w(instance: Instance) -> Reals | None:
    """[user]: now and later. None outside a queue."""
    if instance.patience is None:
        return None
    waiting_w = (instance.wait_w or 0.0) + later_w(instance)
    return np.where(instance.patience, waiting_w, instance.drop_w)


def backlog_w(outcome: Outcome) -> float:
    """Of all whom an interval leaves waiting."""
    return float(later_w(outcome.instance) @ ~outcome.admitted)


def usual_w(instance: Instance, arrived: int) -> float:
    """About what an interval's first estimate adds to the backlog. No decision changes it."""
    return float(instance.static_w.sum() + _OF_A_NEWCOMER * arrived * instance.static_w.mean())
