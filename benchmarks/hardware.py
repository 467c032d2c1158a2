"""What depths of sleep save under each reading of the hardware: python -m benchmarks.hardware"""

from typing import Any

import agents
from agents.benchmark.tables import as_markdown

_BACKHAUL_ON = {"backhaul_sleep_w": 0.75}
_HALVES_MS = [0, 3, 25]
READINGS: dict[str, dict[str, Any]] = {
    "Category 1, applied to the backhaul too, as in `sleep`": {},
    "The backhaul stays on": _BACKHAUL_ON,
    "Also, sinking and waking share the time, as in `district`": _BACKHAUL_ON
    | {"depth_sink_ms": _HALVES_MS, "depth_delay_ms": _HALVES_MS},
    "The backhaul stays on, with the report's Set 3": _BACKHAUL_ON | {"sleep_category": "1-set-3"},
    "Stations in service": {"sleep_category": "in-service"},
}


def main() -> None:
    table = [["Hardware", "Power (W)", "Saved (%)", "Dropped (%)", "Delay (ms)"]]
    for reading, fields in READINGS.items():
        report = agents.evaluate(
            "timer", "sleep", baseline="drift", intervals=500, episodes=10, **fields
        )
        row = report.summary.loc["timer"]
        saved, least, most = (
            -row[f"total_vs_baseline_percent{end}"] for end in ("", "_high", "_low")
        )
        figures = f"{100 * row['dropped']:.2f}", f"{row['delay_ms']:.0f}"
        table.append(
            [reading, f"{row['total_w']:.1f}", f"{saved:.0f} [{least:.0f}, {most:.0f}]", *figures]
        )
    print(as_markdown(table))
    print(f"drift draws {report.summary.loc['drift', 'total_w']:.1f} W")


if __name__ == "__main__":
    main()
