"""Named scenarios, as changes to the defaults. Published results rest on them: never edit one."""

from typing import Any

from lgsbf_env.network.depths import category_fields
from lgsbf_env.network.district import district_fields
from lgsbf_env.network.station_classes import class_fields

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "paper-literal": {"radius_m": 500.0, "exclusion_m": 50.0},
    "aged": {"csi_correlation": 0.7},
    "small": {"stations": 3, "users": 6},
    # Two files fit on a link at 5 dB.
    "tight-backhaul": {"backhaul_capacity_bps": 45e6, "cache_size": 3},
    "dense": {"stations": 19, "users": 40},
    # A macro cell among small ones. Waking it for one user at full power costs 152 W, so a drop
    # must cost more.
    "mixed": class_fields(["macro", *["micro", "pico"] * 3]) | {"drop_w": 200.0},
    "daily": {
        "intervals": 48,
        "step_m": 15.0,
        "shadowing_distance_m": 100.0,
        "fading_correlation": 0.7,
        "load_curve": (0.5, 0.3, 0.2, 0.25, 0.5, 0.7, 0.8, 0.8, 0.85, 0.9, 1.0, 0.85),
        "request_intervals": 4.0,
        "wake_j": 18_000.0,
    },
    "queue": {
        "csi_correlation": 0.7,
        "arrivals": 2.0,
        "patience": 6,
        "wait_w": 0.1,
        "users": 32,
        "wake_j": 3600.0,  # 2 W over an interval
        "intervals": 250,
    },
    "sleep": {
        "csi_correlation": 0.7,
        "arrivals": 2.0,
        "patience": 10,
        "wait_w": 0.1,
        "users": 64,
        "intervals": 250,
        "interval_s": 0.01,
        **category_fields(1),
    },
    "district": {
        "csi_correlation": 0.7,
        "arrivals": 5.0,
        "patience": 10,
        "wait_w": 0.3,
        "users": 64,
        "intervals": 500,
        "interval_s": 0.01,
        "max_dropped": 0.01,
        "max_delay_ms": 30.0,
        **district_fields(),
    },
}
"""The named scenarios, each as its changes to the default fields."""
