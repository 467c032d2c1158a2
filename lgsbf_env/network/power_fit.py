"""The paper's linear power model, fitted to a user's own model, for controllers to plan with."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.checks import frozen
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.instance import STATION_FIELDS, InstanceValue, Value, changed
from lgsbf_env.network.power import Power, charged, papers_power, power_of

Decide = TypeVar("Decide", bound=Callable[..., Any])

_LOADS = (0.05, 0.6)  # a light and a heavy share of a station's limit; the fit is exact at both
_FITTED = ("static_w", "amplifier_slope", "backhaul_j_per_bit")


def fitted(instance: Value) -> Value:
    """Return a copy of the instance whose linear prices are fitted to its power model.

    Solves of the copy still charge the model itself. Each station is probed alone: awake, radiating
    at two loads, and fetching a file.
    """
    if instance.power_model is None or isinstance(instance.power_model, _OriginalModel):
        return instance
    awake_before = changed(
        type(instance), instance, {"was_active": np.ones(instance.stations, bool)}
    )
    fits = np.transpose([_fit(awake_before, j) for j in range(instance.stations)])
    prices = {
        name: frozen(np.ascontiguousarray(fit.clip(*STATION_FIELDS[name])))
        for name, fit in zip(_FITTED, fits, strict=True)
    }
    own = {name: getattr(instance, name) for name in (*_FITTED, "power_model")}
    return changed(type(instance), instance, prices | {"power_model": _OriginalModel(_charge, own)})


def _fit(instance: InstanceValue, station: int) -> tuple[float, float, float]:
    """Return one station's fitted static watts, amplifier slope and joules per fetched bit."""
    alone = np.arange(instance.stations) == station
    links, silent = np.zeros_like(instance.cached), np.zeros(instance.stations)
    asleep_w = power_of(instance, np.zeros_like(alone), links, silent).total
    awake_w = power_of(instance, alone, links, silent).total
    light, heavy = (load * instance.max_power_w * alone for load in _LOADS)
    light_w, heavy_w = (power_of(instance, alone, links, each).total for each in (light, heavy))
    slope = (heavy_w - light_w) / (heavy - light)[station]
    j_per_bit = instance.backhaul_j_per_bit[station]
    for group in np.flatnonzero(~instance.cached[station])[:1]:
        links[station, group] = True
        fetch_w = power_of(instance, alone, links, silent).total - awake_w
        j_per_bit = fetch_w / instance.rate_bps[group]
    return light_w - slope * light[station] - asleep_w, slope, j_per_bit


class _OriginalModel(partial[Power]):
    """The power model of a fitted instance. It shows the user's function the original prices."""


def _charge(
    own: dict[str, Any], instance: InstanceValue, decision: Decision, radiated_w: Reals, power: Any
) -> Any:
    original = changed(type(instance), instance, own)
    decided = original, decision.active, decision.backhaul, radiated_w
    serving = papers_power(*decided)[:3]
    return charged(*decided, type(power)(*serving, *power[3:]))


def on_the_fit(decide: Decide) -> Decide:
    """Decorates a controller's `decide`, so that it plans on the `fitted` instance."""

    @wraps(decide)
    def decide_on_the_fit(self: Any, instance: InstanceValue) -> Any:
        return decide(self, fitted(instance))

    return decide_on_the_fit  # type: ignore[return-value]
