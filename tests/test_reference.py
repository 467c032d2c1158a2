"""The two solvers against each other."""

import cvxpy
import pytest
from helpers import all_on, audit, random_case

import agents
from lgsbf_env import Scenario, solve


@pytest.mark.parametrize(
    ("count", "preset", "overrides"),
    [
        (16, "small", {"sinr_db": 8.0}),
        (8, "small", {"users": 12, "files": 2, "cache_size": 1}),
        (3, "paper", {}),
    ],
)
def test_the_solvers_agree(count, preset, overrides):
    served = [agree(*random_case(seed, preset, **overrides)) for seed in range(count)]
    assert sum(served) >= count / 3


def agree(instance, decision):
    ours, reference = solve(instance, decision), solve(instance, decision, "cvxpy")
    assert (ours.status == "infeasible") == (reference.status == "infeasible")
    assert ours.served == reference.served
    if ours.served:
        assert reference.power.total == pytest.approx(
            audit(instance, decision, reference.beamformers)
        )
        assert ours.bound_w == pytest.approx(reference.bound_w, abs=1e-3 * ours.power.transmit)
        assert max(ours.bound_w, reference.bound_w) <= min(ours.power.total, reference.power.total)
        tolerance = 1e-3 if reference.status == "optimal" else 0.02
        assert ours.power.transmit <= reference.power.transmit * (1 + tolerance)
    return ours.served


@pytest.mark.parametrize("failure", [cvxpy.SolverError, ArithmeticError, BaseException])
def test_a_solver_failure_is_unknown(monkeypatch, failure):
    def fail(*arguments, **keywords):
        raise failure

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    result = all_on(Scenario.preset("small").sample(0), solver="cvxpy")
    assert (result.status, result.beamformers) == ("unknown", None)


@pytest.mark.parametrize("overrides", [{}, {"cache_size": 0, "backhaul_capacity_bps": 65e6}])
def test_the_expert_decides_alike_on_either_solver(overrides):
    instance = Scenario.preset("small", **overrides).sample(1)
    ours, reference = (
        solve(instance, agents.make("lgsbf", solver=solver).decide(instance)).power.total
        for solver in ("compiled", "cvxpy")
    )
    assert ours == pytest.approx(reference, rel=1e-3)
