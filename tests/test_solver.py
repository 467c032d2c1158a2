"""The compiled solver against closed forms, symmetries and awkward inputs."""

import numba
import numpy as np
import pytest
from helpers import all_on, audit, gaussian, plain, random_case
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, eigh

from lgsbf_env import Decision, InputError, Instance, Scenario, solve
from lgsbf_env.beamforming import reference
from lgsbf_env.beamforming.effort import STEADY
from lgsbf_env.beamforming.kernel import entries
from lgsbf_env.beamforming.kernel.boundary import longest_step, new_scratch
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.beamforming.verification import verified_powers
from lgsbf_env.toolkit import serving_links, solve_links

SOLVERS = pytest.mark.parametrize("solver", ["compiled", "cvxpy"])
SEEDS = st.integers(0, 10**6)
GAMMA = 10**0.5


def assert_transmit(result, watts):
    assert result.status == "optimal"
    assert result.power.transmit == pytest.approx(watts, rel=2e-4)
    assert (
        result.bound_w - result.power.static - result.power.backhaul <= watts * (1 + 1e-9) + 1e-12
    )


@SOLVERS
def test_one_user_gets_the_matched_filter(solver):
    h = 3 * gaussian(np.random.default_rng(0), 1, 3, 2)
    assert_transmit(all_on(plain(h, [0]), solver=solver), 4 * GAMMA / (abs(h) ** 2).sum())


@SOLVERS
def test_slopes_weigh_the_stations(solver):
    instance = plain([[[3], [4j]]], [0], amplifier_slope=[2, 8])
    assert_transmit(all_on(instance, solver=solver), GAMMA / (9 / 2 + 16 / 8))


@SOLVERS
def test_a_station_at_its_limit_leaves_the_rest_to_another(solver):
    instance = plain([[[10], [1]]], [0], max_power_w=[0.01, 5])
    assert_transmit(all_on(instance, solver=solver), 4 * (0.01 + (GAMMA**0.5 - 1) ** 2))


@SOLVERS
def test_two_interfering_users_solve_a_linear_system(solver):
    cache = np.eye(2, dtype=bool)
    instance = Instance([[[4], [1]], [[0.5], [5]]], [1.0, 2.0], [0, 1], cache, [3.0, 6.0])
    one, two = 10**0.3, 10**0.6
    powers = np.linalg.solve([[16 / one, -1], [-0.25, 25 / two]], [1, 2])
    result = solve(instance, Decision([1, 1], np.zeros((2, 2))), solver)
    assert_transmit(result, 4 * powers.sum())


@SOLVERS
def test_orthogonal_users_of_one_group_add_up(solver):
    """The relaxation is exact here, but its solution has rank three."""
    h = np.diag([3, 5j, 4e4])[..., None]
    assert_transmit(
        all_on(plain(h, [0, 0, 0]), solver=solver), 4 * GAMMA * (1 / 9 + 1 / 25 + 1 / 16e8)
    )


@SOLVERS
def test_identical_users_of_one_group_cost_as_one(solver):
    h = np.repeat(3 * gaussian(np.random.default_rng(1), 1, 2, 2), 4, axis=0)
    assert_transmit(all_on(plain(h, [0] * 4), solver=solver), 4 * GAMMA / (abs(h[0]) ** 2).sum())


@SOLVERS
def test_identical_users_of_two_groups_need_a_target_below_0_db(solver):
    h = [[[6, 8j]]] * 2
    assert all_on(plain(h, [0, 1], 0.01), solver=solver).status == "infeasible"
    assert_transmit(all_on(plain(h, [0, 1], 10 * np.log10(0.5)), solver=solver), 4 * 2 / 100)


@pytest.mark.parametrize("margin", [1e-2, 1e-4])
def test_the_edge_of_feasibility_is_decided_on_both_sides(margin):
    """Two users share one antenna, so the sum of powers decides, and no single user does."""
    h, sinr_db = [[[2]], [[2]]], 10 * np.log10(0.5)
    assert_transmit(all_on(plain(h, [0, 1], sinr_db, max_power_w=0.5 * (1 + margin))), 2.0)
    beyond = all_on(plain(h, [0, 1], sinr_db, max_power_w=0.5 * (1 - margin)))
    assert (beyond.status, beyond.bound_w, beyond.beamformers) == ("infeasible", np.inf, None)


@pytest.mark.parametrize("seed", range(4))
def test_bisecting_the_target_finds_one_sharp_edge(seed):
    instance, low, high = Scenario(users=8, zipf_exponent=0.0).sample(seed), 5.0, 60.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        result = all_on(instance.replace(sinr_db=middle, backhaul_capacity_bps=np.inf))
        assert result.status != "unknown"
        low, high = (middle, high) if result.served else (low, middle)


@SOLVERS
def test_a_user_without_any_link_is_infeasible(solver):
    assert all_on(plain([[[9]], [[0]]], [0, 0]), solver=solver).status == "infeasible"
    assert solve(plain([[[9]]], [0]), Decision([0], [[1]]), solver).status == "infeasible"


def test_a_gap_is_reported_and_closed_to_the_true_optimum():
    """Six users on the axes of the Bloch sphere: the relaxation gives 2, well below the truth."""
    half = np.sqrt(0.5)
    h = [[1, 0], [0, 1], *([half, half * phase] for phase in (1, -1, 1j, -1j))]
    instance = plain(np.array(h)[:, None], [0] * 6, 0.0, max_power_w=10, amplifier_slope=1)
    result = all_on(instance)
    assert result.status == "feasible"
    assert result.power.transmit == pytest.approx(2 / (1 - 3**-0.5), rel=1e-3)
    assert result.bound_w - result.power.static == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    "fields", [{}, {"files": 3, "cache_size": 1}, {"caching": "probabilistic"}]
)
def test_answers_meet_every_constraint_and_cost_what_they_say(fields):
    by_station = {"max_power_w": np.linspace(0.5, 2, 7), "amplifier_slope": np.linspace(6, 2, 7)}
    served = 0
    for seed in range(30):
        instance, decision = random_case(seed, **by_station | fields)
        result = solve(instance, decision)
        served += result.served
        if result.served:
            assert result.power.total == pytest.approx(
                audit(instance, decision, result.beamformers)
            )
            gap_w = result.power.total - result.bound_w
            assert gap_w >= 0
            assert (result.status == "optimal") == (gap_w <= 1e-3 * (result.power.transmit - gap_w))
        else:
            assert result.power.total == np.inf
    assert served >= 8


def test_zero_links_and_140_db_of_range():
    served = 0
    for rng in map(np.random.default_rng, range(60)):
        gain_db = rng.uniform(-30, 110, (8, 5, 1))
        h = gaussian(rng, 8, 5, 2) * 10 ** (gain_db / 20) * (rng.random((8, 5, 1)) < 0.5)
        instance = plain(h, rng.integers(6, size=8).tolist())
        result = all_on(instance)
        assert result.status != "unknown"
        served += result.served
        if result.served:
            audit(instance, Decision.all_on(instance), result.beamformers)
    assert served >= 15


def test_enough_of_the_random_cases_are_served():
    """The symmetries below hold trivially for the others."""
    assert sum(solve(*random_case(seed)).served for seed in range(40)) >= 15


def assert_same(one, other):
    assert one.served == other.served
    assert one.bound_w == pytest.approx(other.bound_w, rel=1e-4)
    tolerance = 1e-3 if one.status == other.status == "optimal" else 0.02
    assert one.power.transmit == pytest.approx(other.power.transmit, rel=tolerance)


@given(SEEDS, st.integers(-30, 30))
def test_scaling_channels_and_noise_together_changes_nothing(seed, exponent):
    instance, decision = random_case(seed)
    by = 10.0**exponent
    scaled = instance.replace(channels=instance.channels * by, noise_w=instance.noise_w * by**2)
    assert_same(solve(instance, decision), solve(scaled, decision))


@given(SEEDS)
def test_reordering_users_and_stations_changes_nothing(seed):
    (instance, decision), rng = random_case(seed), np.random.default_rng(seed)
    users, stations = rng.permutation(instance.users), rng.permutation(instance.stations)
    reordered = instance.replace(
        channels=instance.channels[users][:, stations],
        requests=instance.requests[users],
        cache=instance.cache[:, stations],
        static_w=instance.static_w[stations],
    )
    moved = Decision(decision.active[stations], decision.backhaul[stations])
    assert_same(solve(instance, decision), solve(reordered, moved))


@given(SEEDS)
def test_a_warm_start_agrees_with_a_cold_one(seed):
    instance, decision = random_case(seed)
    cold, full = solve(instance, decision), all_on(instance)
    warm = solve(instance, decision, warm_start=full)
    assert warm.status == cold.status
    assert warm.power.transmit == pytest.approx(cold.power.transmit, rel=1e-3)
    assert all_on(instance, warm_start=cold).power.transmit == pytest.approx(
        full.power.transmit, rel=1e-3
    )


def test_a_solve_is_a_pure_function():
    instance = Scenario().sample(3)
    first = all_on(instance)
    all_on(Scenario().sample(4))
    all_on(instance, warm_start=first)
    assert (all_on(instance).beamformers == first.beamformers).all()


def test_a_cutoff_stops_with_a_floor_above_it_and_no_verdict():
    instance = Scenario().sample(0)
    whole = all_on(instance)
    cutoff_w = whole.power.total - whole.power.transmit / 2
    stopped = all_on(instance, cutoff_w=cutoff_w)
    assert stopped.status == "unknown"
    assert cutoff_w <= stopped.bound_w <= whole.power.total
    assert all_on(instance, cutoff_w=whole.power.total + 0.1).served


def test_bits_on_sleeping_stations_and_cached_files_are_free():
    cache = np.array([[True, False, False]])
    instance = Instance(np.full((1, 3, 1), 3.0), 1.0, [0], cache, 0.0)
    power = solve(instance, Decision([1, 1, 0], np.ones((3, 1)))).power
    assert power == pytest.approx((4 / 18, 1.0, 5.6 + 6.6, 3 * 5.05), rel=2e-4)


def test_backhaul_capacity_is_inclusive():
    instance = Instance([[[3.0]]], 1.0, [0], [[False]], 0.0, backhaul_capacity_bps=1e7)
    assert all_on(instance).served
    assert all_on(instance.replace(backhaul_capacity_bps=0.999e7)).status == "infeasible"


def test_under_a_limit_the_strongest_awake_holders_serve():
    instance = plain([[[3], [5], [4]]], [0], max_stations_per_group=1)
    assert_transmit(all_on(instance), 4 * GAMMA / 25)
    assert_transmit(solve(instance, Decision([1, 0, 1], np.zeros((3, 1)))), 4 * GAMMA / 16)


def test_waking_a_station_is_charged_once():
    instance = plain([[[3], [5]]], [0], wake_w=[7, 9], was_active=[True, False])
    assert all_on(instance).power.static == pytest.approx(5.6 + 6.6 + 9)


def test_verification_rejects_each_kind_of_violation():
    instance = plain([[[3], [4]]], [0])
    beams, links = all_on(instance).beamformers, np.ones((2, 1), bool)
    assert verified_powers(instance, links, beams)
    for wrong in (beams * 0.9999, beams * 10, beams * np.nan):
        assert verified_powers(instance, links, wrong) is None
    assert verified_powers(instance, np.array([[True], [False]]), beams) is None


@numba.cfunc("int64(int64)")
def overconfident(request):
    """In the solver's place: it passes off the warm start as the answer."""
    return entries._SERVED


@pytest.mark.parametrize("solver", ["compiled", "cvxpy"])
@pytest.mark.parametrize("amplitude", [0.99, 1.01])
def test_beams_that_fail_verification_are_never_returned(monkeypatch, solver, amplitude):
    instance = plain([[[3]]], [0])
    honest = all_on(instance)
    offered = honest._replace(beamformers=honest.beamformers * amplitude)
    beams = Beams(offered.beamformers, 0.0, offered.multipliers)
    monkeypatch.setattr(entries.proving_solver, "address", overconfident.address)
    monkeypatch.setattr(reference, "minimise", lambda *_: beams)
    result = all_on(instance, solver=solver, warm_start=offered)
    assert (result.served, result.status == "unknown") == (amplitude > 1, amplitude < 1)


def test_a_gap_closes_as_far_with_few_caps_priced_as_with_all():
    """Large groups leave gaps, and low limits bring some stations near their caps."""
    limits_w = [0.1, 1, 1, 0.1, 1, 1, 1]
    scenario = Scenario(files=3, cache_size=3, users=18, sinr_db=8.0, max_power_w=limits_w)
    apart = []
    for instance in (scenario.sample(seed, redraw=False) for seed in range(40)):
        if (quick := all_on(instance)).status == "feasible":
            active = np.ones(7, bool)
            links = serving_links(instance, active, ~instance.cached)
            steady = solve_links(instance, active, links, effort=STEADY)
            apart.append(quick.power.transmit / steady.power.transmit - 1)
    assert len(apart) >= 10
    assert max(apart) < 0.01
    assert np.median(np.abs(apart)) < 2e-4


@numba.njit
def step_to_the_boundary(matrix, change, blocks, length):
    return longest_step(matrix, change, blocks, length, new_scratch(np.zeros(1), blocks))


@given(SEEDS, st.lists(st.integers(1, 9), min_size=1, max_size=3), st.floats(-3, 3))
def test_a_step_stops_within_a_percent_of_where_an_eigenvalue_vanishes(seed, sizes, exponent):
    rng, ends = np.random.default_rng(seed), np.cumsum(sizes)
    blocks = np.column_stack([ends - sizes, ends]).repeat(sizes, axis=0)
    root, change = (block_diag(*(gaussian(rng, size, size) for size in sizes)) for _ in "ab")
    matrix = root @ root.conj().T + 0.01 * np.eye(len(root))
    change = (change + change.conj().T) * 10**exponent
    longest = 1 / max(1, -eigh(change, matrix, eigvals_only=True).min())
    assert 0.98 * longest <= step_to_the_boundary(matrix, change, blocks, 1.0) <= 1.002 * longest


def test_nineteen_cells_and_eight_antennas():
    for scenario in (
        Scenario.preset("dense"),
        Scenario(antennas=8),
        Scenario(antennas=3, users=17),
    ):
        instance = scenario.sample(0)
        result = all_on(instance)
        assert result.power.total == pytest.approx(
            audit(instance, Decision.all_on(instance), result.beamformers)
        )
        assert result.power.total - result.bound_w < 0.05 * result.power.transmit


def test_bad_arguments_are_named():
    instance = Scenario.preset("small").sample(0)
    with pytest.raises(InputError, match="did you mean 'cvxpy'"):
        all_on(instance, solver="cvxp")
    with pytest.raises(InputError, match=r"backhaul must have shape \[station, group\]"):
        solve(instance, Decision([1, 1, 1], np.ones((3, 40))))
    with pytest.raises(InputError, match="warm_start"):
        all_on(instance, warm_start=all_on(Scenario().sample(0)))
    with pytest.raises(InputError, match="cutoff_w"):
        all_on(instance, cutoff_w=np.nan)
