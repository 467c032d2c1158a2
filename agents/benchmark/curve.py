"""Score controllers at several values of one field."""

import dataclasses
import hashlib
import math
import os
import re
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.figure import Figure

from agents.benchmark import charts
from agents.benchmark.evaluation import run
from agents.benchmark.evaluation_plan import Controllers, EvaluationPlan, evaluation_plan_of
from agents.benchmark.latex import as_latex
from agents.benchmark.report import Report
from agents.benchmark.statistics import Row, score_key
from agents.benchmark.tables import as_html, as_markdown, as_written, time_unit, write_csv
from agents.controller_spec import Source, with_options
from agents.jobs.folder import Outputs, claimed, folder_named
from agents.jobs.pictures import optional_picture
from agents.jobs.provenance import new_job
from agents.jobs.scenarios import given_scenario
from agents.jobs.workers import Workers
from lgsbf_env import InputError, checks
from lgsbf_env._internal import TASKS, SolverSource, name_of, task_implied_by
from lgsbf_env.errors import unknown_name
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.storage import write_atomically

if TYPE_CHECKING:
    import pandas as pd

_FRONTS = {"delay_ms": "front-delay", "dropped": "front-drops"}  # by the figure that each shows
_FIGURES_OF_TARGETS = {"max_delay_ms": "delay_ms", "max_dropped": "dropped"}
_FRONT_FILES = tuple(f"{name}.{kind}" for name in _FRONTS.values() for kind in ("pdf", "png"))
_OUTPUTS = Outputs((), ("curve.csv", "curve.tex", "curve.png", *_FRONT_FILES))
_LABELS = {
    "cost_w": "cost (W)",
    "power_w": "power (W)",
    "total_w": "total power (W)",
    "wait": "mean wait (intervals)",
    "kwh_per_day": "energy (kWh a day)",
    "mbit_per_j": "energy efficiency (Mbit/J)",
    "seconds": "CPU time per decision (s)",
}
_SHARES = {"dropped": "dropped", "max_dropped": "target for drops"}
_TIMES_MS = {
    "delay_ms": "mean delay",
    "delay_p95_ms": "95th percentile of delay",
    "max_delay_ms": "target for the mean delay",
}
_LONGEST_NAME = 40


class Curve:
    """What `agents.vary` returns. `reports` has each value's own report, in order."""

    def __init__(self, field: str, labels: list[Any], reports: list[Report]) -> None:
        self.field = field
        self.reports = reports
        self._labels = labels

    @cached_property
    def _rows(self) -> list[Row]:
        """A row per value and controller. The varied field replaces a result of the same name."""
        return [
            {self.field: label, "baseline": report.baseline} | row | {self.field: label}
            for label, report in zip(self._labels, self.reports, strict=True)
            for row in report.summary.to_dict("records")
        ]

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each value and controller: the field, and the columns of a report's."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    def chart(self, x: str | None = None, y: str | None = None) -> Figure:
        """One column of `summary` against another, with 95% intervals.

        By default, the score against the field; or if that is a target, against what it limits.
        Drops are drawn in percent, and delays in the unit of the table.
        """
        x = x or _FIGURES_OF_TARGETS.get(self.field, self.field)
        y = y or score_key(self._rows[-1])
        for column in (x, y):
            if any(column not in row for row in self._rows):
                raise unknown_name("column", column, self._rows[0])
        rows = sorted(self._rows, key=lambda row: _sort_key(row[self.field]))
        (x_label, x_factor), (y_label, y_factor) = self._axis(x), self._axis(y)
        rows = [row | _scaled(row, x, x_factor) | _scaled(row, y, y_factor) for row in rows]
        target = self._fixed_target(x)
        return charts.curves(rows, x, y, (x_label, y_label), target and target * x_factor)

    def _axis(self, column: str) -> tuple[str, float]:
        """Return an axis's label, and the factor that brings the column to the label's unit."""
        if column in _SHARES:
            return f"{_SHARES[column]} (%)", 100
        if column in _TIMES_MS:
            unit, unit_ms = time_unit(min(report._scenario.interval_s for report in self.reports))
            return f"{_TIMES_MS[column]} ({unit})", 1 / unit_ms
        return _LABELS.get(column, column), 1

    def _fixed_target(self, column: str) -> float | None:
        """Return the service target on this column, if it is the same at every value."""
        for field, figure in _FIGURES_OF_TARGETS.items():
            targets = {getattr(report._scenario, field) for report in self.reports}
            if figure == column and self.has_fronts and len(targets) == 1:
                return targets.pop()
        return None

    @property
    def has_fronts(self) -> bool:
        """Whether power is to be drawn against delay and drops, as under service targets."""
        return any("meets_targets" in row for row in self._rows)

    def to_latex(self) -> str:
        """The table, as a `tabular` that needs the package booktabs."""
        return as_latex(self._table(), names=2)

    def __repr__(self) -> str:
        return as_markdown(self._table())

    def _repr_html_(self) -> str:
        return as_html(self._table(), [])

    def _table(self) -> list[list[str]]:
        """Return the table's cells. If the baseline differs between values, each row names it."""
        baselines = {report.baseline for report in self.reports}
        table = []
        for label, report in zip(self._labels, self.reports, strict=True):
            header, *body = report._table("baseline" if len(baselines) > 1 else None)
            named = {"baseline": report.baseline or ""} if len(baselines) > 1 else {}
            table += [
                {self.field: as_written(label)} | dict(zip(header, row, strict=True)) | named
                for row in body
            ]
        columns = list(dict.fromkeys(title for row in table for title in row))
        return [columns, *([row.get(title, "") for title in columns] for row in table)]


def _scaled(row: Row, column: str, factor: float) -> Row:
    """Return a column's number and the ends of its interval, times `factor`."""
    keys = (column, f"{column}_low", f"{column}_high")
    return {key: factor * row[key] for key in keys if isinstance(row.get(key), Real)}


class CurvePlan(NamedTuple):
    """The evaluations of a curve: one for each value of its field."""

    field: str
    labels: list[Any]
    evaluations: list[EvaluationPlan]


@new_job()
def vary(
    field: str,
    values: Iterable[Any],
    controllers: Controllers | None = None,
    scenario: ScenarioSource | None = None,
    *,
    episodes: int | None = None,
    seed: int | None = None,
    env: str | None = None,
    solver: SolverSource = "compiled",
    truths: int | None = None,
    baseline: Source | None = None,
    trace: bool = False,
    tune: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    ray_address: str | None = None,
    **fields: Any,
) -> Curve:
    """Score controllers at each value of a scenario's field, as `lgsbf vary` does.

    `field` may also be a controller's option, as in `"timer.idle"`.

    Each point is what `evaluate` gives, on the same seeds and under the same rules. The other
    arguments are that function's. `out` gets curve.csv, curve.tex, curve.png and a folder for each
    value. The same call resumes there, also with further values. Under service targets, `out` also
    gets the fronts of power against delay and against drops, as PDF and PNG.
    """
    plan = curve_plan_of(
        field,
        values,
        controllers,
        scenario,
        fields,
        episodes=episodes,
        seed=seed,
        env=env,
        solver=solver,
        truths=truths,
        baseline=baseline,
        trace=trace,
        tune=tune,
    )
    folder, overwrite = folder_named(out), checks.flag("overwrite", overwrite)
    return run_curve(plan, folder, Workers(workers, ray_address), overwrite)


def curve_plan_of(
    field: str,
    values: Iterable[Any],
    controllers: Controllers | None,
    scenario: ScenarioSource | None,
    fields: dict[str, Any],
    *,
    env: str | None,
    **options: Any,
) -> CurvePlan:
    """Check the arguments of `vary`. `options` are further keywords of `evaluation_plan_of`."""
    if field in fields:
        raise InputError(f"{field} is both varied and set; keep one")
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"values must be a list of what {field} takes, not {values!r}")
    labels = [_label(value) for value in values]
    if len(set(map(as_written, labels))) < len(labels):
        raise InputError(f"two values of {field} have the same name: {labels}")
    if not isinstance(controllers, dict | str) and isinstance(controllers, Iterable):
        controllers = list(controllers)  # a generator would serve only the first value
    owner, _, option = field.rpartition(".")
    changes = [fields if owner else fields | {field: value} for value in values]
    scenarios = [given_scenario(scenario, each) for each in changes]
    implied = [task_implied_by(each) for each in scenarios if each]
    env = env or next((name for name in reversed(TASKS) if TASKS[name] in implied), None)
    plans = [evaluation_plan_of(controllers, each, env=env, **options) for each in scenarios]
    if owner:
        plans = [_with_option(*pair, owner, option) for pair in zip(plans, values, strict=True)]
    return CurvePlan(field, labels, plans)


def run_curve(plan: CurvePlan, folder: Path | None, workers: Workers, overwrite: bool) -> Curve:
    """Play each evaluation. With a `folder`, resume there and write the curve's files."""
    field, labels, evaluations = plan
    claim = folder and claimed(folder, "vary", {"field": field}, lambda _: _OUTPUTS, overwrite)
    with claim or nullcontext():
        reports = [
            run(each, folder and folder / _folder_name(label), workers, overwrite)
            for label, each in zip(labels, evaluations, strict=True)
        ]
        curve = Curve(field, labels, reports)
        if folder is not None:
            _write(curve, folder)
    for line in (line for report in reports for line in report.failures()):
        warnings.warn(line, stacklevel=4)
    return curve


def _with_option(plan: EvaluationPlan, value: Any, owner: str, option: str) -> EvaluationPlan:
    """The plan with this option set in the controllers whose label or name is `owner`."""
    owners = [spec for spec in plan.specs if owner in (spec.name, spec.target)]
    if not owners:
        raise unknown_name("controller to vary", owner, [spec.name for spec in plan.specs])
    specs = []
    for spec in plan.specs:
        if any(spec is each for each in owners):
            if not isinstance(spec.source, str) and not callable(spec.source):
                raise InputError(f"{owner} is made already; pass a function that takes {option}")
            plain = getattr(value, "item", lambda: value)()
            spec = dataclasses.replace(spec, source=with_options(spec.source, {option: plain}))
        specs.append(spec)
    return dataclasses.replace(plan, specs=tuple(specs))


def _label(value: Any) -> Any:
    """A number as it is, and anything else as text."""
    if isinstance(value, Real):
        return getattr(value, "item", lambda: value)()
    return name_of(value) if callable(value) else str(value)


def _sort_key(label: Any) -> float:
    """Sort numbers in ascending order, and other values after them in the order given."""
    return float(label) if isinstance(label, Real) else math.inf


def _folder_name(label: Any) -> str:
    text = f"{label:.12g}" if isinstance(label, Real) else label
    safe = re.sub(r"[^\w.+-]+", "_", text)[-_LONGEST_NAME:]
    unique = "" if safe == text else f"-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    return f"at-{safe}{unique}"


def _rounded(label: Any) -> Any:
    return float(as_written(label)) if isinstance(label, float) else label


def _write(curve: Curve, folder: Path) -> None:
    rows = curve.summary.to_dict("records")
    for figure, name in _FRONTS.items() if curve.has_fronts else ():
        if figure in curve.summary:
            with optional_picture(name):
                front = curve.chart(figure, "total_w")
                write_atomically(folder / f"{name}.png", charts.png(front))
                write_atomically(folder / f"{name}.pdf", charts.pdf(front))
    write_csv(
        folder / "curve.csv", [row | {curve.field: _rounded(row[curve.field])} for row in rows]
    )
    write_atomically(folder / "curve.tex", curve.to_latex())
    with optional_picture("curve.png"):
        write_atomically(folder / "curve.png", charts.png(curve.chart()))
