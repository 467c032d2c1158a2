"""A day in a district: each cell's load, the hour, the day's energy, and real stations."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from lgsbf_env import ChannelPool, Decision, InputError, Instance, Scenario
from lgsbf_env._internal import QUEUEING, SLEEPING
from lgsbf_env.simulation.arrivals import ArrivalsByCell
from lgsbf_env.simulator import Simulator

SLEEP = "lgsbf_env/Sleep-v0"
SITES = np.array([[0, 0], [150, 0], [200, 350]])
HOURS = np.arange(24)
OFFICES, HOMES = np.where((HOURS >= 8) & (HOURS < 18), 8, 1), np.where(HOURS >= 18, 6, 1)
LOAD = np.transpose([OFFICES, HOMES, np.ones(24)])
TOWN = Scenario.preset("sleep", sites=SITES, cell_load=LOAD, arrivals=10, users=32)


def flat(rng, user_xy, station_xy, antennas):
    path_gain = np.full((len(user_xy), len(station_xy)), 1e-10)
    return np.full((*path_gain.shape, antennas), 1e-5 + 0j), path_gain


def a_pool():
    xy = np.random.default_rng(0).uniform(-100, 400, (200, 2))
    return ChannelPool(np.full((200, 3, 2), 1e-5 + 0j), SITES, xy)


def arrivals_by_cell(scenario, settlement=SLEEPING):
    """[interval, station]."""
    simulator, counts = Simulator(settlement.episode(scenario, 0), settlement), []
    for _ in range(scenario.intervals):
        seen = simulator.view
        nearest = np.linalg.norm(seen.user_xy[:, None] - SITES, axis=2).argmin(1)
        counts.append(np.bincount(nearest, minlength=3))
        simulator.step(Decision(np.zeros(3, bool), seen.cached))
    return np.array(counts)


@pytest.mark.filterwarnings("ignore:no effect", "ignore:these channels")
@pytest.mark.parametrize(
    "radio", [{}, {"shadowing_distance_m": 50}, {"channel_model": flat}, {"channels": a_pool()}]
)
def test_requests_fall_into_the_cells_by_their_loads(radio):
    scenario = TOWN.replace(start_hour=17.5, intervals=150, patience=0, **radio)
    halfway = (LOAD[17] + LOAD[18]) / 2
    assert arrivals_by_cell(scenario).mean(0) == pytest.approx(halfway, rel=0.25)


@pytest.mark.filterwarnings("ignore:no effect")
def test_on_long_intervals_each_request_has_the_loads_of_its_own_time():
    fields = {"sites": SITES, "cell_load": np.eye(3), "interval_s": 8 * 3600, "patience": 0}
    counts = arrivals_by_cell(Scenario.preset("queue", intervals=30, **fields), QUEUEING)
    assert counts.sum() > 30 and not (counts * (1 - np.tile(np.eye(3), (10, 1)))).any()


@pytest.mark.parametrize("seed", [5, 10**12 + 7])
def test_compiled_code_draws_a_district_as_python_does(seed):
    class InPython(ArrivalsByCell):
        pass

    scenario = Scenario.preset("district", intervals=25, users=6)
    one, other = (Simulator(k(scenario, seed, True), SLEEPING) for k in (ArrivalsByCell, InPython))
    assert one.row.state["draws"] and not other.row.state["draws"]
    while one.running:
        assert one.view == other.view
        for simulator in (one, other):
            simulator.step(
                Decision(
                    np.arange(13) == 0, ~one.view.cached if simulator is one else ~other.view.cached
                )
            )
    assert not other.running and one.interval == 25 + 11


@given(st.integers(0, 10**20))
def test_any_24_seeds_in_a_row_cover_the_day(first):
    scenario = TOWN.replace(start_hour="spread")
    assert sorted(int(24 * scenario.start_of(first + n)) for n in range(24)) == list(HOURS)


class Light:
    def decide(self, instance):
        return Decision(np.zeros(3, bool), instance.cached, np.ones(3, int))


class AwakeByDay:
    def decide(self, instance):
        is_day = 0.25 <= instance.time_of_day < 0.5
        return Decision(np.zeros(3, bool), instance.cached, np.full(3, 0 if is_day else 2))


@pytest.mark.parametrize("episodes", [24, 31])
def test_a_day_has_its_closed_form_however_often_an_hour_is_played(episodes):
    fields = {"start_hour": "spread", "intervals": 2, "patience": 1, "arrivals": 1}
    report = agents.evaluate([Light, AwakeByDay], TOWN, episodes=episodes, **fields)
    by_day_wh = 3 * 5.05 * (6 + 18 / 55)
    assert (1000 * report.summary["kwh_per_day"]).tolist() == pytest.approx(
        [24 * 3 * 5.05 * 25 / 55, by_day_wh]
    )


def test_a_run_that_leaves_out_hours_says_so():
    with pytest.warns(UserWarning, match="only 3 of the day's 24 hours"):
        agents.evaluate(Light, TOWN, start_hour="spread", intervals=2, episodes=3)
    with pytest.warns(UserWarning, match="from hour 9"):
        agents.evaluate(Light, TOWN, start_hour=9, intervals=2, episodes=1)


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([0.2, 0.7]), st.sampled_from([(0, 3, 25), (0, 20, 40)]))
def test_sinking_and_waking_follow_a_timetable_kept_by_hand(seed, restless, sink_ms):
    limits, delay, sink = [2, 2, 1, 0], [0, 1, 3], [-(-ms // 10) for ms in sink_ms]
    hardware = {"depth_delay_ms": [0, 3, 25], "depth_sink_ms": sink_ms, "max_depth": limits}
    env = gym.make(SLEEP, stations=4, arrivals=0.1, backhaul_sleep_w=0.75, **hardware).unwrapped
    env.reset(seed=seed)
    rng, wanted = np.random.default_rng(seed), np.zeros(4, int)
    depth, sunk_at, wakes_at = [0] * 4, [0] * 4, [None] * 4
    for now in range(25):
        wanted = np.where(rng.random(4) < restless, rng.integers(3, size=4), wanted)
        wake_w = 0.0
        for j in range(4):
            if wakes_at[j] is not None and now == wakes_at[j] + delay[depth[j]]:
                depth[j], wakes_at[j] = 0, None
            begins = max(now, sunk_at[j]) if wakes_at[j] is None else wakes_at[j]
            assert env.instance.notice[j] == begins + delay[depth[j]] - now
            asked = min(wanted[j], limits[j])
            if wakes_at[j] is None and asked > depth[j]:
                depth[j], sunk_at[j] = asked, now + sink[asked]
            elif wakes_at[j] is None and asked < depth[j]:
                wakes_at[j] = begins
            wake_w += (wakes_at[j] == now) * (0, 90, 1000)[depth[j]] / 10 * 4.3 / 55
        info = env.step(wanted)[4]
        assert info["depth"].tolist() == depth and info["wake_w"] == pytest.approx(wake_w)
        assert info["sleep_w"] == pytest.approx(
            sum(0.75 + 4.3 * (55, 25, 1)[d] / 55 for d in depth)
        )


def test_a_sinking_station_is_stored_and_posed_whole(tmp_path):
    env = gym.make(SLEEP, scenario="district").unwrapped
    env.reset(seed=2)
    for action in (2, 0):
        env.step(np.full(13, action))
    env.instance.save(tmp_path / "sinking.npz")
    stored = Instance.load(tmp_path / "sinking.npz")
    assert stored == env.instance and stored.wake_requested[1:].all()
    env.reset(options={"instance": stored})
    assert env.instance.wake_requested[1:].all() and env.instance.notice[1] == 4


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"cell_load": LOAD[:, :2]}, "3 stations"),
        ({"cell_load": -LOAD}, "cell_load"),
        ({"cell_load": 0 * LOAD}, "zero throughout"),
        ({"start_hour": "noon"}, "start_hour"),
        ({"start_hour": 25}, "start_hour"),
        ({"max_depth": 3}, "max_depth"),
        ({"backhaul_sleep_w": 6}, "part of sleep_w"),
        ({"depth_sink_ms": [0, 3]}, "depth_sink_ms"),
        ({"sleep_category": "1-set-4"}, "sleep_category"),
    ],
)
def test_a_wrong_value_is_refused_by_name(fields, named):
    with pytest.raises(InputError, match=named):
        TOWN.replace(**fields)


def test_the_district_takes_another_number_of_sites_and_says_what_it_loses(capsys):
    own = Scenario.preset("district", sites=SITES, station_class="pico")
    assert own.cell_load is own.max_depth is None and own.max_power_w == 0.13
    assert "max_depth, cell_load only for its own 13 stations" in capsys.readouterr().err


def test_stations_in_service_draw_63_percent_of_idle():
    env = gym.make(SLEEP, sleep_category="in-service").unwrapped
    env.reset(seed=0)
    assert env.step(np.arange(7) % 2 + 1)[4]["sleep_w"] == pytest.approx(7 * 5.05 * 0.63)
    assert Scenario.preset("district", sleep_category="in-service").depth_sink_ms is None


CELLS = {"north": np.ones(24), "homes": HOMES, "offices": OFFICES, "elsewhere": 50 * HOMES}
IN_ORDER = ["offices", "homes", "north"]


def trace(tmp_path, form):
    if form == "wide":
        rows = [
            f"{hour:02}:00," + ",".join(str(load[hour]) for load in CELLS.values())
            for hour in HOURS
        ]
        text = "\n".join([f"time,{','.join(CELLS)}", *rows])
    elif form == "requests":
        rows = [
            f"2026-03-02 {hour:02}:{(7 * n + len(name)) % 60:02}:{n % 60:02},{name},/a"
            for hour in HOURS
            for name, load in CELLS.items()
            for n in range(int(load[hour]))
        ]
        text = "\n".join(["time,cell,url", *rows])
    else:
        rows = [
            f"2026-03-02 {hour:02}:00,{name},{sector},{load[hour] / 2}"
            for hour in HOURS
            for name, load in CELLS.items()
            for sector in "AB"
        ]
        text = "\n".join(["time,site,sector,traffic", *rows])
    (tmp_path / "load.csv").write_text(text)
    return tmp_path / "load.csv"


@pytest.mark.parametrize("form", ["sectors", "wide", "requests"])
def test_a_trace_gives_each_station_its_cell(form, tmp_path):
    path = trace(tmp_path, form)
    assert TOWN.replace(cell_load={"path": path, "cells": IN_ORDER}) == TOWN
    rows = [f"{name},{x},{y}" for name, (x, y) in zip(IN_ORDER, SITES, strict=True)]
    (tmp_path / "sites.csv").write_text("\n".join(["cell_id,x_m,y_m", *rows]))
    by_register = TOWN.replace(sites=tmp_path / "sites.csv", cell_load=path)
    assert by_register.cell_load == TOWN.cell_load


def test_cells_that_cannot_be_matched_get_advice(tmp_path, lgsbf):
    path = trace(tmp_path, "sectors")
    with pytest.raises(InputError, match=r"cell_load=\{'path': \.\.\., 'cells': \['north'"):
        TOWN.replace(cell_load=path)
    with pytest.raises(InputError, match="'ofices'"):
        TOWN.replace(cell_load={"path": path, "cells": ["ofices", "homes", "north"]})
    line = "scenario --scenario sleep --set stations=3 --cell-load load.csv"
    assert "--load-cells north ..." in lgsbf(line)[2]
    assert "cell_load = [[1.0, 1.0, 1.0], " in lgsbf(line, "--load-cells", *IN_ORDER)[1]


def test_a_log_in_real_time_shows_its_own_clock(tmp_path):
    rows = [
        f"2026-03-02T{9 + s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}+02:00,f{s % 7}"
        for s in range(0, 7200, 3)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time,file", *rows]))
    traffic = {"path": tmp_path / "log.csv", "speed": 1, "split": "all"}
    scenario = Scenario.preset("sleep", stations=3, intervals=5, traffic=traffic)
    hours = agents.evaluate(Light, scenario, episodes=6).results["hour"]
    assert hours.between(9, 11).all() and np.ptp(hours) > 0.3
    at_ten = agents.evaluate(Light, scenario, start_hour=10, episodes=2).results["hour"]
    assert at_ten.tolist() == pytest.approx([10, 10])
    with pytest.raises(InputError, match="no hour 15"):
        agents.evaluate(Light, scenario, start_hour=15, episodes=1)


def test_every_rule_leaves_the_macro_cell_up_and_serves_the_district():
    names = ["timer", "look-ahead", "duty-cycle"]
    fields = {"start_hour": 12, "intervals": 30, "episodes": 1, "trace": True}
    with pytest.warns(UserWarning, match="from hour 12"):
        report = agents.evaluate(names, "district", **fields)
    assert not report.failures() and (report.summary["dropped"] < 0.2).all()
    assert not report.intervals["depth_of_0"].any() and report.intervals["depth_of_2"].any()
