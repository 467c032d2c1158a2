import ast
import subprocess
import sys

from helpers import ROOT

import agents
import lgsbf_env


def test_the_problem_never_imports_agents_or_torch():
    imported = set()
    for file in (ROOT / "lgsbf_env").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert "numba" in imported
    assert not imported & {"agents", "torch", "stable_baselines3", "sb3_contrib"}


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
    assert not set(run.stdout.split()) & {"torch", "cvxpy", "agents", "matplotlib"}
    assert run.stderr == ""


def test_the_supported_names():
    assert lgsbf_env.__all__ == [
        "ChannelPool",
        "Decision",
        "InputError",
        "Instance",
        "Result",
        "Scenario",
        "solve",
    ]
    assert agents.__all__ == ["Controller", "make"]
