import ast
import dataclasses
import inspect
import itertools
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest
from helpers import PACKAGES

import agents
import lgsbf_env
from lgsbf_env.environments import DeliveryEnv, SwitchOffEnv


def test_agents_import_only_exported_names():
    """import-linter checks the modules; this checks the names."""
    imported = {
        (node.module, alias.name)
        for file in (PACKAGES / "agents").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lgsbf_env")
        for alias in node.names
    } - {("lgsbf_env", "__version__"), ("lgsbf_env", "checks")}
    imported = {pair for pair in imported if pair[0] != "lgsbf_env._internal"}
    assert len(imported) > 40
    assert not [pair for pair in imported if pair[1] not in import_module(pair[0]).__all__]


@pytest.mark.parametrize(
    "path",
    [
        "agents.learning.policy:SwitchOffPolicy",
        "agents.learning.policy:DeliveryPolicy",
        "agents.learning.policy:_WholeNetwork",
        "lgsbf_env.envs.switch_off:SwitchOffEnv",
        "lgsbf_env.envs.delivery:DeliveryEnv",
        "lgsbf_env.envs.partial_delivery:PartialDeliveryEnv",
        "lgsbf_env.envs.vector:switch_off_batch",
        "lgsbf_env.envs.vector:delivery_batch",
    ],
)
def test_the_paths_that_stored_files_name_resolve(path):
    assert callable(pkgutil.resolve_name(path))


def test_signatures_show_the_fields():
    for kind in (lgsbf_env.Scenario, lgsbf_env.Instance):
        fields = [field.name for field in dataclasses.fields(kind) if field.init]
        assert list(inspect.signature(kind).parameters) == fields
    for kind in (DeliveryEnv, SwitchOffEnv):
        shown = inspect.signature(kind).parameters.values()
        defaults = {each.name: each.default for each in shown if each.default is not each.empty}
        assert kind(**defaults).scenario == lgsbf_env.Scenario()


def test_a_first_step_loads_nothing_heavy_and_compiles_nothing():
    lgsbf_env.Scenario().sample()  # fills the cache, if this test runs alone
    code = (
        "import sys, gymnasium, lgsbf_env\n"
        "for name in ('SwitchOff', 'Delivery'):\n"
        "    env = gymnasium.make(f'lgsbf_env/{name}-v0'); env.reset(seed=0)\n"
        "    env.step(env.action_space.sample())\n"
        "print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not set(run.stdout.split()) & {"torch", "cvxpy", "agents", "matplotlib", "pandas"}
    assert run.stderr == ""


def test_the_supported_names():
    assert lgsbf_env.__all__ == [
        "ChannelPool",
        "Decision",
        "InputError",
        "Instance",
        "Outcome",
        "Result",
        "Scenario",
        "deliver",
        "solve",
    ]
    assert agents.__all__ == [
        "Controller",
        "evaluate",
        "evaluate_beamformers",
        "from_policy",
        "make",
        "record",
        "save_dataset",
        "train",
        "tune",
        "vary",
    ]


def test_every_stable_name_is_documented():
    """The API reference is made from these. A constant's text follows its assignment."""
    described = {
        target.id
        for file in (PACKAGES / "lgsbf_env").rglob("*.py")
        for node, following in itertools.pairwise(ast.parse(file.read_text()).body)
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
        for target in getattr(node, "targets", [getattr(node, "target", None)])
        if isinstance(target, ast.Name)
    }
    below = [each.name for each in pkgutil.iter_modules(lgsbf_env.__path__, "lgsbf_env.")]
    bare = []
    for module in map(import_module, ["agents", "agents.sb3", "lgsbf_env", *below]):
        for name in set(getattr(module, "__all__", ())) - described:
            value = getattr(module, name)
            has_text = inspect.isroutine(value) or inspect.isclass(value)
            if not (has_text and value.__doc__) or value.__doc__.startswith(f"{name}("):
                bare.append(name)
    assert not bare
