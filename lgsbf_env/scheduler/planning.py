"""The search and its prices together, for controllers and for `Sleep-v0`."""

import numpy as np

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.checks import bits, frozen, per
from lgsbf_env.network.instance import InstanceValue, Value, changed
from lgsbf_env.network.packed import patience_of
from lgsbf_env.scheduler.predictor import shipped_predictor
from lgsbf_env.scheduler.pricing import Pricing, prices_by
from lgsbf_env.scheduler.search import Found, cheapest

# Tuned on validation episodes of the preset `sleep`, under `timer`.
_PRICE_AMONG_DEPTHS = 0.55
_MORE_IF_DEAR = 0.75  # this and the next, on `queue` at a `wait_w` of 0.5, 1.5 and 4
_HALFWAY = 0.13  # of the mean static power
_PRESETS_WAIT_W = 0.1
_MOST_W = 1e18
# Prices that about meet targets of 3 intervals and 1%, in mean static powers, and how steeply they
# rise with a tighter target. They were read off the tuned rules on `sleep`.
_USUAL_WAIT, _WAIT_PRICE, _WAIT_EXPONENT = 3.0, 0.04, 2.0
_USUAL_DROPPED, _DROP_PRICE, _DROP_EXPONENT = 0.01, 2.0, 0.6
_MOST_TIGHTER = 100.0  # so that a target of 0 has a finite price


def dearer_waiting(instance: InstanceValue) -> float:
    """0 at the presets' `wait_w`. It nears 1 where waiting is so dear that nobody should."""
    static_w = instance.static_w.tolist()
    above_w = (instance.wait_w or 0.0) - _PRESETS_WAIT_W
    return above_w / (abs(above_w) + _HALFWAY * sum(static_w) / len(static_w) + 1e-9)


def pricing_among_depths(instance: InstanceValue) -> Pricing:
    """`Sleep-v0`'s. A station that is ready has been paid for, so it serves eagerly."""
    return Pricing(max(0.0, _PRICE_AMONG_DEPTHS + _MORE_IF_DEAR * dearer_waiting(instance)))


def with_prices(instance: Value, wait_w: float | None, drop_w: float | None) -> Value:
    """The instance with other charges for waiting and dropping. None keeps its own."""
    prices = {"wait_w": None if instance.wait_w is None else wait_w, "drop_w": drop_w}
    given = {name: float(price) for name, price in prices.items() if price is not None}
    return changed(type(instance), instance, given, outdated=())


def unit_w_of(instance: InstanceValue) -> float:
    """The mean static power, in which prices are counted."""
    return float(np.maximum(instance.static_w, 1.0).mean())


def prices_for_targets(instance: InstanceValue) -> tuple[float, float]:
    """A first guess at the `wait_w` and `drop_w` under which its service targets are just met.

    A price whose target is not set stays the instance's own.
    """
    wait_w, drop_w = instance.wait_w or 0.0, instance.drop_w
    if not instance.has_targets:  # `Sleep-v0` asks in every step
        return wait_w, drop_w
    unit_w = unit_w_of(instance)
    if instance.max_wait is not None:
        wait_w = unit_w * _WAIT_PRICE * _tighter(_USUAL_WAIT, instance.max_wait) ** _WAIT_EXPONENT
    if instance.max_dropped is not None:
        tighter = _tighter(_USUAL_DROPPED, instance.max_dropped)
        drop_w = unit_w * _DROP_PRICE * tighter**_DROP_EXPONENT
    return wait_w, drop_w


def _tighter(usual: float, target: float) -> float:
    return usual / max(target, usual / _MOST_TIGHTER)


def schedule(
    instance: InstanceValue,
    pricing: Pricing,
    ready: Bools | None = None,
    ahead: int = 0,
    extra_w: Reals | float = 0.0,
) -> Found:
    """The `decision` of least forecast power and prices, and each user's `chances` under it.

    Args:
        instance: With at least one user.
        pricing: Of whoever is left waiting.
        ready: [station]: those that may serve. By default all.
        ahead: Plan for so many intervals on, with older channels and less patience.
        extra_w: [station]: what it costs to have a station serve, beyond its static power.
    """
    if ready is not None:
        ready = bits("ready", ready, "[station]", (instance.stations,))
    if ahead:
        later = {
            "patience": frozen(np.maximum(patience_of(instance) - ahead, 0)),
            "csi_correlation": instance.csi_correlation ** (1 + ahead),
        }
        instance = changed(type(instance), instance, later, outdated=())
    prices = prices_by(pricing, instance)
    prices.awake_w[:] += per("extra_w", extra_w, "station", instance.stations, -_MOST_W, _MOST_W)
    return cheapest(instance, shipped_predictor(), prices, ready)
