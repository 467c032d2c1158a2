"""`deliver`, aged channels and `Delivery-v1`, against the rule redone the slow way."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import OF_SLEEP, audit, gaussian, plain, rows_of
from scipy import stats

import agents
from agents.registry import BUILT_IN
from lgsbf_env import ChannelPool, Decision, InputError, Instance, Scenario, deliver, solve
from lgsbf_env.network.reach import mean_gain
from lgsbf_env.observation import SNR
from lgsbf_env.simulator import Simulator, truth_of
from lgsbf_env.toolkit import deliver_roughly, solves_so_far

V1 = "lgsbf_env/Delivery-v1"
GAMMA = 10**0.5


def part_of(instance, decision, users):
    users = sorted(users)
    part = instance.replace(
        channels=instance.channels[users],
        noise_w=instance.noise_w[users],
        requests=instance.requests[users],
        user_xy=None,
    )
    groups = np.unique(instance.group[users])
    return part, Decision(decision.active, decision.backhaul[:, groups]), groups


def admit_one_by_one(instance, decision, priority=None):
    priority = np.zeros(instance.users) if priority is None else priority
    links = decision.active[:, None] & (decision.backhaul | instance.cached)
    strength = (instance.gain * instance.max_power_w * links.T[instance.group]).sum(1)
    admitted, transmit_w = [], 0.0
    for user in sorted(range(instance.users), key=lambda user: (-priority[user], -strength[user])):
        result = solve(*part_of(instance, decision, [*admitted, user])[:2])
        if result.served:
            admitted, transmit_w = [*admitted, user], result.power.transmit
    fixed_w = instance.static_w @ decision.active + (instance.fetch_cost_w * links).sum()
    return sorted(admitted), transmit_w + fixed_w + 50 * (instance.users - len(admitted))


def lean_case(seed, preset="paper", **fields):
    instance = Scenario.preset(preset, **fields).sample(seed, redraw=False)
    rng = np.random.default_rng(seed)
    active = rng.random(instance.stations) < 0.8
    return instance, Decision(active, rng.random(instance.cached.shape) < 0.6)


@pytest.mark.parametrize(
    "fields", [{}, {"preset": "paper-literal"}, {"max_power_w": np.geomspace(0.01, 5, 7)}]
)
def test_admission_is_one_by_one_in_order_of_strength(fields):
    dropped = []
    for seed in range(20):
        instance, decision = lean_case(seed, **fields)
        outcome = deliver(instance, decision)
        users, cost_w = admit_one_by_one(instance, decision)
        assert np.flatnonzero(outcome.admitted).tolist() == users
        assert outcome.cost_w == pytest.approx(cost_w, rel=1e-4)
        part, part_decision, groups = part_of(instance, decision, users)
        audit(part, part_decision, outcome.beamformers[groups])
        assert not np.delete(outcome.beamformers, groups, 0).any()
        dropped.append(instance.users - len(users))
    assert sum(count > 1 for count in dropped) >= 5


@pytest.mark.parametrize("awake", [1, 2, 3])
@pytest.mark.parametrize("sinr_db", [-3, 5])
def test_a_crowd_at_few_stations_is_admitted_by_the_same_rule(awake, sinr_db):
    for seed in range(4):
        instance = Scenario(users=30, sinr_db=sinr_db, backhaul_capacity_bps=1e11).sample(seed)
        rng = np.random.default_rng(seed)
        decision = Decision(rng.permutation(7) < awake, rng.random(instance.cached.shape) < 0.8)
        outcome = deliver(instance, decision)
        users, cost_w = admit_one_by_one(instance, decision)
        assert np.flatnonzero(outcome.admitted).tolist() == users
        assert outcome.cost_w == pytest.approx(cost_w, rel=1e-4)
        assert not outcome.beamformers[:, ~decision.active].any()


@pytest.mark.parametrize(("sinr_db", "served"), [(5, 2), (0, 3), (-3, 5)])
def test_those_whom_two_antennas_cannot_separate_are_refused_without_a_solve(sinr_db, served):
    """At any power, the sum of SINR / (1 + SINR) stays below the number of antennas."""
    channels = 1e3 * gaussian(np.random.default_rng(0), 12, 1, 2)
    instance = plain(channels, np.arange(12), sinr_db=sinr_db + 1e-6, backhaul_capacity_bps=1e11)
    before = solves_so_far()
    assert deliver(instance, Decision.all_on(instance)).admitted.sum() == served
    assert solves_so_far() - before == served + 1


def test_a_deadline_ranks_before_strength():
    overruled = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        instance = Scenario().sample(seed, redraw=False)
        decision = Decision(rng.random(7) < 0.5, rng.random(instance.cached.shape) < 0.5)
        priority = rng.integers(3, size=instance.users)
        outcome = deliver(instance.replace(patience=2 - priority), decision)
        users, cost_w = admit_one_by_one(instance, decision, priority)
        assert np.flatnonzero(outcome.admitted).tolist() == users
        assert outcome.cost_w == pytest.approx(cost_w, rel=1e-6)
        overruled += (outcome.admitted != deliver(instance, decision).admitted).any()
    assert overruled >= 15


@pytest.mark.parametrize("solver", ["compiled", "cvxpy"])
def test_the_weaker_of_two_rivals_is_served_if_it_is_due_first(solver):
    instance = plain([[[6]], [[5]]], [0, 1])
    decision = Decision.all_on(instance)
    outcome = deliver(instance.replace(patience=[1, 0]), decision, solver)
    assert outcome.admitted.tolist() == [False, True]
    assert outcome.power.transmit == pytest.approx(4 * GAMMA / 25, rel=1e-3)
    with pytest.raises(InputError, match="patience"):
        instance.replace(patience=[1, 0, 2])


def links_by_sorting(instance, decision):
    """Each group's strongest stations; then each station's strongest fetches that fit."""

    def serving(backhaul):
        links = decision.active[:, None] & (backhaul | instance.cached)
        order = np.argsort(np.where(links, -instance.group_gain, 1), axis=0)
        return links & (order.argsort(0) < instance.max_stations_per_group)

    fetches = serving(decision.backhaul) & ~instance.cached
    for row, gain in zip(fetches, instance.group_gain, strict=True):
        order = np.argsort(-gain)
        row[order] &= (row * instance.rate_bps)[order].cumsum() <= instance.backhaul_capacity_bps[0]
    return serving(fetches)


def test_limits_on_stations_and_on_backhaul_hold_together():
    fields = {
        "max_stations_per_group": 3,
        "caching": "probabilistic",
        "sinr_db": np.arange(100) % 7,
    }
    for seed in range(30):
        instance, decision = lean_case(seed, "tight-backhaul", **fields)
        links, outcome = links_by_sorting(instance, decision), deliver(instance, decision)
        assert outcome.power.backhaul == pytest.approx((instance.fetch_cost_w * links).sum())
        assert not outcome.link_power_w[~links].any()
        assert outcome.cost_w == deliver(instance, Decision(decision.active, links)).cost_w


def test_the_mean_snr_is_shown_as_the_agents_compute_it():
    env = gym.make(V1, scenario="mixed").unwrapped
    shown = SNR.read(env.reset(seed=0)[0]["path_gain"].astype(float))
    np.testing.assert_allclose(shown, mean_gain(env.instance) * env.instance.max_power_w, rtol=1e-5)


def test_the_truth_is_the_draw_of_its_own_generator():
    instance = Scenario.preset("aged").sample(0, redraw=False)
    drawn = instance.draw_truth(np.random.default_rng([10**12, 3, 5]))
    np.testing.assert_allclose(truth_of(instance, 10**12, 5).channels, drawn.channels, rtol=1e-12)


def test_full_service_is_solves_to_the_watt():
    for instance in map(Scenario().sample, range(5)):
        decision = Decision.all_on(instance)
        outcome, result = deliver(instance, decision), solve(instance, decision)
        assert (outcome.power, outcome.cost_w) == (result.power, result.power.total)
        assert (outcome.beamformers == result.beamformers).all()


def test_either_solver_admits_the_same_users():
    dropped = 0
    for seed in range(4):
        case = lean_case(seed, "small", sinr_db=9.0)
        ours, reference = deliver(*case), deliver(*case, solver="cvxpy")
        assert (ours.admitted == reference.admitted).all()
        assert ours.cost_w == pytest.approx(reference.cost_w, rel=1e-3)
        dropped += not ours.served
    assert dropped >= 2


def test_a_tie_goes_to_the_lower_index_and_a_weaker_user_may_still_fit():
    instance = plain([[[6, 0]], [[6, 0]], [[0, 4]]], [0, 1, 2], drop_w=7.0)
    outcome = deliver(instance, Decision.all_on(instance))
    assert outcome.admitted.tolist() == [True, False, True]
    assert outcome.cost_w == pytest.approx(5.6 + 4 * GAMMA * (1 / 36 + 1 / 16) + 7, rel=1e-4)


def test_an_overloaded_station_keeps_and_pays_for_its_strongest_fetches():
    channels = np.diag([5.0, 0.1, 9.0, 0.2])[:, None]
    instance = Instance(channels, 1.0, range(4), np.zeros((4, 1)), 0.0, backhaul_capacity_bps=3e7)
    outcome = deliver(instance, Decision.all_on(instance))
    assert outcome.admitted.tolist() == [True, False, True, False]
    assert outcome.power.backhaul == pytest.approx(3)
    tighter = deliver(instance.replace(backhaul_capacity_bps=1.5e7), Decision.all_on(instance))
    assert tighter.admitted.tolist() == [False, False, True, False]


def test_with_everything_asleep_everybody_is_dropped_without_a_solve():
    instance = Scenario().sample(0)
    before = solves_so_far()
    outcome = deliver(instance, Decision(np.zeros(7), instance.cached))
    assert (outcome.cost_w, solves_so_far()) == (15 * 50, before)
    assert outcome.beamformers.shape == (instance.groups, 7, 2)


def test_rough_delivery_is_close_to_the_exact_one():
    cases = [lean_case(seed) for seed in range(40)]
    apart = [deliver_roughly(*case).cost_w - deliver(*case).cost_w for case in cases]
    assert np.mean(np.abs(apart) < 0.5) >= 0.9


def test_the_path_gain_is_the_mean_that_fading_varies_around():
    drawn = [Scenario().sample(seed, redraw=False) for seed in range(40)]
    ratios = [abs(i.channels) ** 2 / i.path_gain[..., None] for i in drawn]
    assert stats.kstest(np.ravel(ratios), "expon").pvalue > 0.01


def test_the_truth_has_the_stated_mean_and_spread():
    instance, rng = Scenario.preset("aged").sample(0), np.random.default_rng(0)
    truths = [instance.draw_truth(rng) for _ in range(40)]
    spread = np.sqrt(0.51 * instance.path_gain)[..., None]
    errors = np.ravel([(truth.channels - 0.7 * instance.channels) / spread for truth in truths])
    for part in (errors.real, errors.imag):
        assert stats.kstest(part * 2**0.5, "norm").pvalue > 0.01
    assert truths[0].gain == pytest.approx(truths[0].replace().gain)
    assert truths[0].csi_correlation == 1
    assert truths[0].draw_truth(rng) == truths[0]


def test_a_missing_path_gain_is_estimated_and_that_is_said():
    with pytest.warns(UserWarning, match="estimated from each link's antennas"):
        assert plain([[[3, 4j]]], [0], csi_correlation=0.5).path_gain == 12.5
    with pytest.warns(UserWarning, match="estimated from each link's antennas"):
        Scenario.preset("aged", channels=1e-5 * gaussian(np.random.default_rng(0), 30, 3, 2))
    assert plain([[[3]]], [0]).replace(channels=[[[2]]]).path_gain == 4


def test_an_aged_instance_saves_and_loads(tmp_path):
    instance = Scenario.preset("aged", drop_w=9).sample(0)
    instance.save(tmp_path / "case.npz")
    assert Instance.load(tmp_path / "case.npz") == instance
    assert instance != instance.replace(path_gain=2 * instance.path_gain)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda i: i.replace(csi_correlation=1.2), "csi_correlation must be between 0 and 1"),
        (lambda i: i.replace(drop_w=-1), "drop_w must be between"),
        (lambda i: i.replace(drop_w=np.nan), "drop_w must be between"),
        (lambda i: i.replace(path_gain=i.path_gain.T), r"shape \[user, station\]"),
        (lambda i: i.replace(path_gain=np.log10(i.path_gain)), "not in dB"),
        (lambda i: i.replace(path_gain=i.path_gain * 1e40), "above 200 dB"),
        (lambda i: i.draw_truth(0), "numpy Generator"),
        (lambda i: deliver(i, [1]), "must be a Decision"),
        (lambda i: Scenario(csi_correlation=-0.1), "csi_correlation"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make(Scenario.preset("aged").sample(0))


def test_an_episode_pays_minus_the_cost_on_the_truth_and_is_truncated():
    scenario = Scenario.preset("paper-literal", csi_correlation=0.7, intervals=6)
    env, drops = gym.make(V1, scenario=scenario).unwrapped, 0
    env.reset(seed=4)
    for interval, network in enumerate(scenario.episode(4, redraw=False)):
        assert (env.instance.channels == network.channels).all()
        decision = Decision.all_on(network)
        expected = deliver(truth_of(network, 4, interval), decision)
        _, reward, terminated, truncated, info = env.step(env.action_for(decision))
        assert -reward * env.reward_scale_w == pytest.approx(expected.cost_w) == info["cost_w"]
        assert info["cost_w"] == pytest.approx(info["power_w"] + 50 * info["dropped_users"])
        assert (info["dropped"] != expected.admitted).all()
        assert (terminated, truncated, info["redraws"]) == (False, interval == 5, 0)
        drops += info["dropped_users"]
    assert drops
    assert not (env.instance.channels == network.channels).any()


def test_nothing_shown_before_a_decision_depends_on_the_truth(monkeypatch):
    def shown_and_paid(scale):
        def other_truth(instance, _):
            return instance.replace(channels=scale * instance.channels)

        monkeypatch.setattr(Instance, "draw_truth", other_truth)
        env = gym.make(V1, scenario="aged").unwrapped
        shown = [env.reset(seed=0), env.instance.arguments()]
        observation, reward, *_ = env.step(np.ones(env.action_space.n))
        return [*shown, observation, env.instance.arguments()], reward

    (one, paid), (other, paid_otherwise) = shown_and_paid(0.5), shown_and_paid(2.0)
    assert data_equivalence(one, other, exact=True)
    assert paid != paid_otherwise


def test_a_sensible_decision_takes_under_two_solves():
    env, expert = gym.make(V1, scenario="aged", intervals=60).unwrapped, agents.make("oneshot")
    env.reset(seed=0)
    before = solves_so_far()
    for _ in range(60):
        env.step(env.action_for(expert.decide(env.instance)))
    assert 60 <= solves_so_far() - before < 120


def test_the_picture_marks_dropped_users():
    env = gym.make(V1, render_mode="rgb_array").unwrapped
    red = []
    for awake in (7, 2):
        env.reset(options={"instance": Scenario().sample(0)})
        env.step(env.action_for(Decision(np.arange(7) < awake, ~env.instance.cached)))
        red.append((env.render() == (255, 0, 0)).all(2).sum())
    assert red[0] == 0 < red[1]


def test_the_first_environments_ignore_ageing_and_say_so():
    with pytest.warns(UserWarning, match="except on Delivery-v1"):
        aged = gym.make("lgsbf_env/Delivery-v0", scenario="aged")
    exact = gym.make("lgsbf_env/Delivery-v0")
    steps = [(env.reset(seed=0), env.step(np.ones(112, np.int8))) for env in (aged, exact)]
    assert data_equivalence(*steps, exact=True)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name not in ("all-on", *OF_SLEEP)])
def test_every_controller_copes_with_users_who_cannot_be_served(name):
    instance = Scenario(users=8, cache_size=3).sample(1)
    faint = np.where(np.arange(8) < 2, 1e-6, 1)
    instance = instance.replace(
        channels=instance.channels * faint[:, None, None],
        path_gain=instance.path_gain * faint[:, None] ** 2,
    )
    controller = agents.make(name + ",budget=300" * (name == "optimal"))
    outcome = deliver(instance, controller.decide(instance))
    assert outcome.admitted.tolist() == [False] * 2 + [True] * 6
    assert outcome.cost_w < deliver(instance, Decision.all_on(instance)).cost_w


@pytest.mark.parametrize("name", ["lgsbf", "sweep"])
def test_a_margin_raises_the_target_but_not_the_price_of_a_fetch(name):
    """One station serves the user at 5 dB, and only both do at 8 dB."""
    instance = Instance([[[2.0], [1.9]]], 1.0, [0], [[0, 0]], backhaul_capacity_bps=2.1e7)
    awake = [agents.make(name, margin_db=db).decide(instance).active.sum() for db in (0, 3, 20)]
    assert awake == [1, 2, 2]
    with pytest.raises(InputError, match="margin_db"):
        agents.make(name, margin_db=-1)


def test_sample_average_finds_the_least_expected_cost():
    """Rayleigh fading on one antenna misses the target with chance 1 - exp(-gamma / snr)."""
    awake = []
    for snr in (1000.0, 8.0):
        instance = plain([[[1], [1]]], [0], path_gain=[[snr, snr]], csi_correlation=0.0)
        awake.append(agents.make("sample-average", truths=200).decide(instance).active.tolist())
    assert 50 * (1 - np.exp(-GAMMA / 1000)) < 6.6 < 50 * (1 - np.exp(-GAMMA / 8)) / 2
    assert awake == [[True, False], [True, True]]


def test_every_controller_is_scored_on_the_same_truth(lgsbf):
    flags = "--scenario small --set csi_correlation=0.5 sinr_db=9 --episodes 8 --out run"
    code, out, _ = lgsbf(f"evaluate {flags} --controllers lgsbf optimal oneshot clairvoyant")
    assert (code, "dropped (%)" in out, "above best" in out) == (0, True, True)
    scenario, rows = (
        Scenario.preset("small", csi_correlation=0.5, sinr_db=9),
        rows_of("run/results.csv"),
    )
    for row in rows:
        seen = scenario.sample(int(row["seed"]), redraw=False)
        truth = truth_of(seen, int(row["seed"]), 0)
        if row["controller"] == "clairvoyant":
            outcome = deliver(truth, agents.make("sample-average").decide(truth))
        else:
            outcome = deliver(truth, agents.make(row["controller"]).decide(seen))
        assert float(row["cost_w"]) == pytest.approx(outcome.cost_w)
        assert float(row["power_w"]) == pytest.approx(outcome.power.total)
        assert float(row["dropped"]) == pytest.approx(1 - outcome.admitted.mean())
        assert row["floor_w"] == ""
    assert any(float(row["dropped"]) for row in rows)


def test_a_controller_that_fails_is_charged_more_than_any_that_decides(lgsbf):
    with open("fails.py", "w") as file:
        file.write("class Fails:\n    def decide(self, instance): 1 / 0")
    flags = "--env Delivery-v1 --scenario small --episodes 1 --out run"
    lgsbf(f"evaluate {flags} --controllers fails.py:Fails")
    (row,) = rows_of("run/results.csv")
    assert float(row["cost_w"]) == pytest.approx(float(row["power_w"]) + 6 * 50)
    assert float(row["transmit_w"]) == 12


@pytest.mark.parametrize("preset", ["aged", "daily", "pool"])
def test_later_intervals_are_what_the_constructor_would_make(preset):
    rng = np.random.default_rng(0)
    if preset == "pool":
        scenario = Scenario(channels=ChannelPool(1e-6 * rng.normal(size=(40, 7, 2))))
    else:
        scenario = Scenario.preset(preset)
    simulator = Simulator(scenario.episode(0, redraw=False))
    while simulator.running:
        rebuilt = simulator._instance().replace()
        for name in (name for name in dir(rebuilt) if not name.startswith("_")):
            value = getattr(rebuilt, name)
            for quick in (getattr(simulator._instance(), name), getattr(simulator.view, name)):
                assert callable(value) or data_equivalence(quick, value, exact=True), name
                assert not (isinstance(value, np.ndarray) and quick.flags.writeable), name
        simulator.skip(rng.random(scenario.stations) < 0.7)
    assert simulator.interval == scenario.intervals > 1
