"""Tables that could be read in two ways: the right one is taken, or the advice leads to it."""

import re
import shlex
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgsbf_env import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MIDNIGHT = 1_709_510_400  # 2024-03-04, UTC
EVENING_PEAK = [1 if hour == 18 else 0.25 for hour in range(24)]
HOURS = [(day, hour) for day in (4, 5, 6) for hour in range(12 if day == 6 else 24)]
TWO_CELLS = [(hour, cell) for hour in range(24) for cell in "AB" if (hour, cell) != (9, "B")]
# At 60 degrees north, a hundredth of a degree is 1114.12 m northwards.
APART_M = 1114.12


@pytest.fixture
def table(tmp_path):
    def save(header, rows):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "t.csv"

    return save


def load_at(hour):
    return 40 if hour == 18 else 10


def written(epoch_s, form="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(epoch_s, UTC).strftime(form)


def requests_s(days=1, each_hour=12):
    """At random times, with four times as many at 18:00."""
    rng = np.random.default_rng(0)
    return [
        MIDNIGHT + 3600 * hour + int(second)
        for hour in range(24 * days)
        for second in rng.integers(0, 3600, each_hour * load_at(hour % 24) // 10)
    ]


def on_a_grid(units_in_a_metre, degrees="{},10.125"):
    return [
        f"500000,{6650000 + APART_M * units_in_a_metre * step:.1f},{degrees.format(latitude)}"
        for step, latitude in enumerate([59.995, 60.005])
    ]


def result(scenario, field):
    if field == "sites":
        return [np.linalg.norm(np.subtract(*scenario.station_xy))]
    return list(getattr(scenario, field))


@pytest.mark.parametrize("scale", [1 / 0.3048, 2.0, 0.001], ids=["feet", "mercator", "km"])
@pytest.mark.parametrize(
    ("header", "degrees"),
    [
        ("X,Y,Latitude,Longitude", "{},10.125"),
        ("Easting,Northing,latdec,londec", "{},10.125"),
        ("x_m,y_m,the_geom", "POINT (10.125 {})"),
        ('X,Y,"Location (Lat, Long)"', '"({}, 10.125)"'),
    ],
)
def test_degrees_overrule_a_grid_that_is_not_in_metres(table, scale, header, degrees):
    path = table(header, on_a_grid(scale, degrees))
    with pytest.warns(UserWarning, match="not metres"):
        assert result(Scenario.preset(sites=path), "sites") == pytest.approx([APART_M], 1e-4)
    near = Scenario.preset(sites={"path": path, "near": [60, 10.125], "count": 2})
    assert result(near, "sites") == pytest.approx([APART_M], 1e-4)


def test_a_grid_that_the_degrees_bear_out_is_kept(table):
    path = table("X,Y,lat,lon", on_a_grid(0.9996))
    assert Scenario.preset(sites=path).sites == ((500000, 6650000), (500000, 6651113.7))
    near = {"path": path, "near": [500000, 6651000], "count": 1}
    assert Scenario.preset(sites=near).sites[0] == pytest.approx((0, 113.7))


def test_two_small_numbers_in_a_cell_are_no_position(table):
    path = table("x,y,bands_ghz", ["0,0,1.8/2.1", "300,0,2.1/2.6"])
    assert Scenario.preset(sites=path).sites == ((0, 0), (300, 0))


def test_a_grid_that_the_user_calls_metres_is_checked_all_the_same(table):
    source = {"path": table("E,N,lat,lon", on_a_grid(2)), "columns": {"x_m": "E", "y_m": "N"}}
    with pytest.warns(UserWarning, match="2 times the distances"):
        assert result(Scenario.preset(sites=source), "sites") == pytest.approx([2 * APART_M], 1e-4)


@settings(max_examples=12)
@given(
    st.sampled_from(["timestamp,bytes,status", "time,size,url", "time,value,url", "ts,movie_id,x"]),
    st.sampled_from([str, written, lambda s: written(s - 4 * 86400, "%d/%m/%Y %H:%M")]),
    st.integers(0, 9),
)
def test_the_requests_of_a_log_add_up_in_any_order(table, header, spelt, seed):
    times = requests_s(days=2)[: -5 * 12]  # it ends early on its second day
    np.random.default_rng(seed).shuffle(times)
    amount = (lambda s: s % 97) if "movie_id" in header else (lambda s: 1000)
    path = table(header, [f"{spelt(s)},{amount(s)},/a" for s in times])
    assert Scenario.preset(load_curve=path).load_curve == pytest.approx(EVENING_PEAK)


def test_a_log_may_start_in_mid_hour_and_its_empty_hours_are_zero(table):
    times = range(MIDNIGHT + 4500, MIDNIGHT + 2 * 86400, 30)
    rows = [f"{s},/a,1" for s in times if (s - MIDNIGHT) // 3600 % 24 != 3]
    expected = [float(hour != 3) for hour in range(24)]
    scenario = Scenario.preset(load_curve=table("time,url,bytes", rows))
    assert scenario.load_curve == pytest.approx(expected, abs=0.01)


def test_readings_that_jitter_or_skip_are_no_log(table):
    jitter = np.random.default_rng(0).integers(0, 40, 288)
    rows = [f"{MIDNIGHT + 300 * n + jitter[n]},{load_at(n // 12)}" for n in range(288) if n != 50]
    with pytest.warns(UserWarning, match="gaps.*04:10 to 04:15"):
        curve = Scenario.preset(load_curve=table("time,bytes", rows)).load_curve
    assert curve == pytest.approx(np.repeat(EVENING_PEAK, 12))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,hour", "2024-03-0{day},{hour_to_24}"),
        ("date,time", "2024-03-0{day},{hour_to_24}:00"),
        ("Datum,hour", "0{day}.03.2024,{hour}"),
        ("year,month,day,hour", "2024,{day},1,{hour}"),
        ("date,hour", "2024030{day},{hour:02}00"),
        ("date,Uhrzeit", "2024-03-0{day},{hour:02}:00 - {hour:02}:59"),
        ("date,hour", "2024-03-0{day} {hour:02}:00 - {hour:02}:59,{hour}"),
        ("time", "2024030{day}{hour:02}"),
        ("time", "2024030{day}{hour:02}00"),
        ("time", "2024030{day}{hour:02}0000"),
        ("time", "24030{day}{hour:02}00"),
        ("time", "0{day}032024{hour:02}00"),
        ("time", '"2,024,030,{day}{hour:02}"'),
        ("time", "2024-03-0{day} {hour:02}"),
        ("time", "0{day}/Mar/2024:{hour:02}:00:00 -0400"),
    ],
)
def test_days_are_averaged_however_time_is_written(table, header, form):
    times = HOURS if "to_24" not in form else [each for each in HOURS if each != (6, 0)]
    rows = [f"{form.format(day=d, hour=h, hour_to_24=h or 24)},{load_at(h)}" for d, h in times]
    curve = Scenario.preset(load_curve=table(f"{header},traffic", rows)).load_curve
    assert list(curve) == EVENING_PEAK


@pytest.mark.parametrize(
    "form",
    [
        "{0:02}:00-{1:02}:00",
        "{0}:00-{1}:00",
        "{0:02}:00-{0:02}:59",
        "{0:02}:00\u2013{1:02}:00",
        "{0:02}:00:00-{1:02}:00:00",
        "{0:02}:00-2024-03-04 {1:02}:00",
    ],
)
def test_a_span_of_hours_has_no_zone(table, form):
    rows = [f"2024-03-04 {form.format(h, (h + 1) % 24)},{load_at(h)}" for h in range(24)]
    source = {"path": table("time,traffic", rows), "timezone": "Europe/Rome"}
    with pytest.warns(UserWarning, match="timezone has no effect"):
        assert list(Scenario.preset(load_curve=source).load_curve) == EVENING_PEAK


def test_an_offset_is_no_span_of_hours(table):
    rows = [f"2024-03-04 {h:02}:00-05:00,{load_at(h + 6)}" for h in range(24)]
    source = {"path": table("time,traffic", rows), "timezone": "Europe/Rome"}
    assert list(Scenario.preset(load_curve=source).load_curve) == EVENING_PEAK


def test_a_load_under_the_name_of_a_kind_of_file_is_no_log(table):
    rows = [f"{hour}:00,{load_at(hour) / 4}" for hour in range(24) if hour != 3]
    with pytest.warns(UserWarning, match="gaps"):
        assert (
            list(Scenario.preset(load_curve=table("time,video", rows)).load_curve) == EVENING_PEAK
        )


@pytest.mark.parametrize(("header", "before"), [("CellName", ""), ("site,sector", "north,")])
def test_a_cell_under_a_like_header_keeps_its_gap(table, header, before):
    rows = [f"{hour}:00,{before}{cell},{load_at(hour)}" for hour, cell in TWO_CELLS]
    with pytest.warns(UserWarning, match="gaps"):
        scenario = Scenario.preset(load_curve=table(f"time,{header},traffic", rows))
    assert list(scenario.load_curve) == EVENING_PEAK


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("time,kpi,value", [f"{h}:00,{k},1" for h in (0, 12) for k in "ab"], {}, "'kpi' differs"),
        ("time,octets", [f"{MIDNIGHT + 21600 * n},{n * n}" for n in range(8)], {}, "never falls"),
        ("time,users,dl_gb", ["0:00,1,2", "12:00,2,1"], {}, "'dl_gb' could be it"),
        ("time,load", ["0:00,1", "12:00,2", "12:00,2"], {}, "delete copies"),
        ("time,load", ["0:00,1", "12:00,2"], {"timezone": "Europe/Rome"}, "timezone has no effect"),
    ],
)
def test_a_doubt_about_a_trace_is_named(table, header, rows, options, message):
    with pytest.warns(UserWarning, match=message):
        Scenario.preset(load_curve={"path": table(header, rows)} | options)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("video_id,title,channel_id,views,likes", ["a,A,x,2,5", "b,B,y,1,5", "c,C,x,0,7"]),
        ("userId,movieId,rating,timestamp", ["1,7,4,100", "2,7,5,101", "2,9,3,102"]),
        ("time,client_ip,url,status,bytes", ["1,a,/a,200,5", "2,a,/a,404,7", "3,b,/b,200,9"]),
        (",video_id", ["0,a", "1,a", "2,b"]),
        ("rank,Titel,genre,views", ["1,A,x,2", "2,B,x,1", "3,C,y,0"]),
    ],
)
def test_an_ordinary_table_of_requests_draws_no_warning(table, header, rows):
    assert Scenario.preset(popularity=table(header, rows)).popularity[:2] == (2, 1)


CHART = [
    f"2024-03-{day},{row}"
    for day, rows in {10: "TV,A,4 TV,B,2 Films,C,1", 17: "TV,A,5 TV,B,3 Films,C,0"}.items()
    for row in rows.split()
]


def test_the_rows_of_a_chart_are_not_taken_for_files(table):
    with pytest.raises(InputError, match="'file_column': 'show_title'"):
        Scenario.preset(popularity=table("week,category,show_title,views", CHART))


# The field, the header, the rows, which piece of the advice is the right one, and the truth.
DOUBTS = {
    "grid alone": ("sites", "X,Y,note", on_a_grid(1, "a"), 0, [APART_M]),
    "two latitudes": ("sites", "Latitude,lat,lon", ["59.995,0,9", "60.005,0,9"], 0, [APART_M]),
    "order in a cell": ("sites", "place", ['"10.5, 59.995"', '"10.5, 60.005"'], 1, [APART_M]),
    "song id": ("popularity", "listener,song_id,plays", ["1,a,4", "2,a,5", "2,b,1"], 0, [9, 1]),
    "artist id": ("popularity", "userID,artistID,weight", ["1,7,4", "2,7,5", "2,8,1"], 0, [9, 1]),
    "row id": ("popularity", "id,Lied,plays", ["1,7,4", "2,7,5", "3,8,1"], 0, [9, 1]),
    "chart": ("popularity", "week,category,show_title,views", CHART, 0, [9, 5, 1]),
    "chart with ids": ("popularity", "Woche,category_id,Titel,views", CHART, 0, [9, 5, 1]),
    "rows are files": ("popularity", "studio,views", ["a,4", "a,5", "b,1"], 1, [5, 4, 1]),
    "flat counts": ("popularity", "day,page,Zahl", ["1,a,4", "1,b,1", "2,a,5", "2,b,0"], 0, [9, 1]),
    "counts": ("popularity", "day,url,daily visitors", ["1,a,4", "1,b,1", "2,a,5"], 0, [9, 1]),
    "twins": ("popularity", "title,views,views", ["a,9,1", "b,1,1"], 0, [9, 1]),
    "log": ("load_curve", "time,traffic", [f"{s},5" for s in requests_s()], 0, EVENING_PEAK),
    "irregular readings": (
        "load_curve",
        "time,traffic",
        [
            f"{MIDNIGHT + 21600 * n + s},{1 + (n == 3)}"
            for n in range(4)
            for s in [0, 60][: 1 + (n == 1)]
        ]
        + [f"{MIDNIGHT + 86400 + 21600 * n},{1 + (n == 3)}" for n in range(4)],
        1,
        [0.5, 0.5, 0.5, 1],
    ),
    "ids": ("load_curve", "time,Lied", [f"{h}:00,{load_at(h)}" for h in range(24)], 1, [1] * 24),
    "cell": (
        "load_curve",
        "time,Zelle,traffic",
        [f"{hour}:00,{cell},{load_at(hour)}" for hour, cell in TWO_CELLS],
        0,
        EVENING_PEAK,
    ),
    "cells polled in turn": (
        "load_curve",
        "time,Zelle,bytes",
        [f"{hour}:00:0{'AB'.index(cell)},{cell},{load_at(hour)}" for hour, cell in TWO_CELLS],
        0,
        EVENING_PEAK,
    ),
    "day": (
        "load_curve",
        "Tag,hour,traffic",
        [f"{day},{hour},{load_at(hour)}" for day, hour in HOURS],
        1,
        EVENING_PEAK,
    ),
}


def said_by(load):
    """The scenario, or None if it is refused; and the warnings and the refusal, but for gaps."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scenario, refusal = load(), ""
        except InputError as error:
            scenario, refusal = None, str(error)
    doubts = [str(w.message) for w in caught if not re.search(": gaps|repeat a", str(w.message))]
    return scenario, " ".join([*doubts, refusal]).strip()


@pytest.mark.parametrize("where", ["python", "toml", "flags"])
@pytest.mark.parametrize(("field", "header", "rows", "piece", "truth"), DOUBTS.values(), ids=DOUBTS)
def test_advice_works_when_followed(lgsbf, table, where, field, header, rows, piece, truth):
    path, toml = table(header, rows), Path("s.toml")
    if where == "python":
        _, said = said_by(lambda: Scenario.preset(**{field: path}))
        advice = re.findall(r"pass (\w+=\{.*?\}) \(--", said)[piece].replace("...", repr(str(path)))
        scenario, said = said_by(lambda: eval(f"Scenario.preset({advice})"))
    elif where == "toml":
        toml.write_text(f'{field} = "t.csv"')
        advice = re.findall(r"pass (\w+ = \{[^;]*\})", said_by(lambda: Scenario.load(toml))[1])
        toml.write_text(advice[piece].replace("...", '"t.csv"'))
        scenario, said = said_by(lambda: Scenario.load(toml))
    else:
        line = f"scenario --{field.replace('_', '-')} t.csv"
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            advice = re.findall(r"\} \((--.*?)\)", lgsbf(line)[2])[piece]
            _, printed, err = lgsbf(line, *shlex.split(advice))
        toml.write_text(printed)
        scenario, said = Scenario.load(toml), re.findall("warning: t.csv: (?!gaps|.*repeat a)", err)
    assert not said
    assert result(scenario, field) == pytest.approx(truth, 1e-4)


def test_advice_keeps_the_options_that_were_given(table):
    source = {"path": table("X,Y,lat,lon", on_a_grid(2)), "near": [500000, 6650000], "count": 2}
    with pytest.raises(InputError, match=r"'near': \[59.995, 10.125\], 'count': 2"):
        Scenario.preset(sites=source)


def test_the_neighbourhood_that_a_refusal_suggests_loads(table):
    path = table("lat,lon", [f"{48 + n / 1000},11.5" for n in range(600)])
    advice = re.search(r"pass (sites=\{.*\})", said_by(lambda: Scenario.preset(sites=path))[1])[1]
    assert eval(f"Scenario.preset({advice.replace('...', 'path')})").stations == 19
