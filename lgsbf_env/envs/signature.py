"""The scenario's fields as keywords of an environment, for editors and for `help()`."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

from numpy.typing import NDArray

from lgsbf_env.network.pool import PoolValue
from lgsbf_env.network.scenario import Numbers

File = str | os.PathLike[str] | Mapping[str, Any]  # a mapping has a path and its options
Function = TypeVar("Function", bound=Callable[..., Any])


class ScenarioFields(TypedDict, total=False):
    """Editors read no dataclass through `**`, so this repeats `Scenario`. A test compares them."""

    stations: int
    antennas: int
    users: int
    radius_m: float
    exclusion_m: float
    sites: Sequence[Sequence[float]] | File | None
    path_loss_1km_db: float
    path_loss_slope_db: float
    antenna_gain_db: float
    shadowing_db: float
    channels: PoolValue | NDArray[Any] | File | None
    noise_dbm_per_hz: float
    bandwidth_hz: float
    files: int
    zipf_exponent: float
    popularity: Sequence[float] | File | None
    sinr_db: Numbers
    caching: str
    cache_size: int | Sequence[int]
    placement: Sequence[Sequence[int]] | None
    max_power_w: Numbers
    amplifier_slope: Numbers
    static_w: Numbers | None
    sleep_w: Numbers
    backhaul_j_per_bit: Numbers
    backhaul_capacity_bps: Numbers
    max_stations_per_group: int | None
    intervals: int
    interval_s: float
    step_m: float | None
    shadowing_distance_m: float
    fading_correlation: float
    load_curve: Sequence[float] | File | None
    request_intervals: float
    wake_j: Numbers
    max_redraws: int
    csi_correlation: float
    drop_w: float
    station_class: str | Sequence[str]


class _FromScenario:
    def __repr__(self) -> str:
        return "<the scenario's>"


def showing_fields(function: Function) -> Function:
    """List `ScenarioFields` in the signature, in place of its last parameter."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    fields = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_FromScenario())
        for name in ScenarioFields.__annotations__
    ]
    vars(function)["__signature__"] = signature.replace(parameters=own + fields)
    return function
