"""A command's first lines on standard error: what it chose, and what it will compile."""

from argparse import Namespace
from collections.abc import Iterable, Sequence

from agents.benchmark.evaluation_plan import EvaluationPlan
from agents.benchmark.scenario_words import as_preset, size_of
from agents.jobs.wording import counted
from agents.registry import split_options
from lgsbf_env import Scenario
from lgsbf_env._internal import ROUTINES, TASKS, Task, announce_ahead, task_named
from lgsbf_env.notices import tell
from lgsbf_env.scenario import PRESETS

# By its key in `ROUTINES`, about how long each takes on one core, with the small parts around it.
COMPILE_S = {"solver": 25, "large solver": 10, "admission": 5, "queue search": 15, "questions": 10}
_USE_THE_QUEUE_SEARCH = (
    *("drift", "drift-v2", "queue-policy"),
    *("timer", "duty-cycle", "look-ahead", "no-delay", "sleep-policy", "sleep-policy-v2"),
)
_USE_THE_LARGE_SOLVER = ("sweep", "pretrained-v2")
_ROUTINES_OF_ENVS = {"Sleep": ["queue search"], "Choices": ["questions"]}
_SCORING_TASKS = ("Delivery", "Delivery-v1", "Queue", "Sleep")  # one for each built-in settlement


def announce(
    arguments: Namespace,
    scenario: Scenario | None,
    task: Task,
    controllers: Sequence[str],
    *,
    remark: str = "",
    also: str = "",
    steps_env: bool = False,
) -> None:
    """Say what a command will run.

    `remark` is added to the scenario's line, and `also` is a further line. `steps_env` is whether
    the command steps the environment itself, and does not only score by its rule.
    """
    scenario = scenario or Scenario()
    networks = _scenario_text(arguments, scenario, task) + (f"; {remark}" if remark else "")
    _tell_choices(networks, task, controllers)
    if also:
        tell(also)
    of_env = _ROUTINES_OF_ENVS.get(task.name, []) if steps_env else []
    announce_compiling([*_routines_for(scenario, task, controllers), *of_env])


def announce_evaluation(arguments: Namespace, plan: EvaluationPlan, varied: str = "") -> None:
    """Say what an evaluation will run. `varied` is the field that `lgsbf vary` changes."""
    task = _task_of(arguments, plan)
    controllers = list(dict.fromkeys(spec.name for spec in plan.specs))
    if plan.instances:
        networks = counted(len(plan.instances), "saved network")
    elif plan.suite:
        size = "several kinds" if plan.kinds else size_of(plan.scenario, plan.settlement.queues)
        networks = f"the suite {plan.suite.name} ({size})"
    else:
        networks = _scenario_text(arguments, plan.scenario, task)
    if not plan.instances:
        networks += f"; {counted(len(plan.seeds), 'episode')}"
    _tell_choices(networks + (f" at each value of {varied}" if varied else ""), task, controllers)
    targets = [spec.target for spec in plan.specs if spec.target]
    announce_compiling(_routines_for(plan.scenario, task, targets))


def announce_compiling(routines: Iterable[str]) -> None:
    """Say which of these `ROUTINES` are not on disk yet, if any."""
    missing = [key for key in dict.fromkeys(routines) if ROUTINES[key].is_missing()]
    if missing:
        announce_ahead({str(ROUTINES[key].announced_as): COMPILE_S[key] for key in missing})


def is_first_use() -> bool:
    """Whether not even the solver has been compiled."""
    return ROUTINES["solver"].is_missing()


def _tell_choices(networks: str, task: Task, controllers: Sequence[str]) -> None:
    tell(f"scenario: {networks}")
    tell(f"environment: {task.id}")
    tell(f"{'controller' if len(controllers) == 1 else 'controllers'}: {', '.join(controllers)}")


def _scenario_text(arguments: Namespace, scenario: Scenario, task: Task) -> str:
    named = arguments.scenario
    source = as_preset(scenario, named) if named is None or named in PRESETS else named
    return f"{source} ({size_of(scenario, task.settlement_for(scenario).queues)})"


def _task_of(arguments: Namespace, plan: EvaluationPlan) -> Task:
    """The task whose rule scores the plan."""
    if arguments.env and not plan.suite:
        return task_named(arguments.env)
    tasks = [*map(task_named, _SCORING_TASKS), *TASKS.values()]
    return next(task for task in tasks if task.settlement_for(plan.scenario) == plan.settlement)


def _routines_for(scenario: Scenario, task: Task, controllers: Sequence[str]) -> list[str]:
    """The slow `ROUTINES` that are sure to be needed. Any other announces itself when it is."""
    settlement = task.settlement_for(scenario)
    routines = ["solver", "admission"] if settlement.partial else ["solver"]
    names = {split_options(name)[0] for name in controllers}
    if settlement.queues and not names.isdisjoint(_USE_THE_QUEUE_SEARCH):
        routines.append("queue search")
    if not names.isdisjoint(_USE_THE_LARGE_SOLVER):
        routines.append("large solver")
    return routines
