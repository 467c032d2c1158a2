"""`tune=True`: give an evaluation's built-in rivals the settings that suit its scenario."""

import dataclasses
import hashlib
from pathlib import Path

from agents import registry
from agents.benchmark.evaluation_plan import EvaluationPlan
from agents.benchmark.suites import suite_of
from agents.controller_spec import ControllerSpec, with_options
from agents.jobs.wording import spelled, warn_no_effect
from agents.jobs.workers import Workers
from agents.tuning import run as tuning
from agents.tuning.space import built_in_options

# Learned agents are left alone, and so is LGSBF, which is as the paper has it.
RIVALS = ("timer", "look-ahead", "duty-cycle", "drift", "drift-v2", "patient", "sweep")


def with_tuned_rivals(
    plan: EvaluationPlan, folder: Path | None, workers: Workers, overwrite: bool
) -> EvaluationPlan:
    """Tune them, each in a folder of its own under `folder`; or take a suite's settings."""
    rivals = [spec for spec in plan.specs if spec.target in RIVALS and spec.run is None]
    if plan.instances or plan.kinds:
        warn_no_effect([spelled("tune")], "on these networks, which have no validation episodes")
        return plan
    suite = plan.suite or suite_of(plan.scenario, plan.settlement)
    shipped = suite.tuned_settings() if suite else {}
    tuned = {}
    for spec in rivals:
        if spec.source in shipped:
            tuned[spec.name] = shipped[spec.source]
        elif plan.tune and built_in_options(spec.source, plan.scenario, plan.settlement):
            own = tuning.tuning_plan_of(spec.source, plan.scenario, plan.settlement)
            place = folder and folder / "tuning" / _folder_name(spec)
            tuned[spec.name] = tuning.run(own, place, workers, overwrite).settings
    if plan.tune and not tuned:
        warn_no_effect([spelled("tune")], f"without a rival that has options: {', '.join(RIVALS)}")
    specs = tuple(
        dataclasses.replace(spec, source=with_options(spec.source, tuned[spec.name]))
        if spec in rivals and spec.name in tuned
        else spec
        for spec in plan.specs
    )
    return dataclasses.replace(plan, specs=specs, tuned=tuned)


def _folder_name(spec: ControllerSpec) -> str:
    target, fixed = registry.split_options(spec.source)
    return f"{target}-{hashlib.sha256(spec.source.encode()).hexdigest()[:8]}" if fixed else target
