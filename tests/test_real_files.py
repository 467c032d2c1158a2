"""Registers, request logs, traffic traces and MATLAB structs, as they are really published."""

import csv
import io
from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import gaussian, rows_of
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import agents
from lgsbf_env import ChannelPool, InputError, Instance, Scenario, deliver, solve

H = 1e-5 * gaussian(np.random.default_rng(0), 80, 3, 2)
SAVINGS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "dialect": st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "title": st.sampled_from([[], [["Export, März 2026"], []]]),
        "blanks": st.booleans(),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
)
TIME_SPELLINGS = [
    datetime.isoformat,
    *(
        lambda time, form=form: time.strftime(form)
        for form in (
            "%Y-%m-%d %H:%M",
            "%d.%m.%Y %H:%M:%S",
            "%m/%d/%y %I:%M %p",
            "%Y%m%dT%H%M%SZ",
            "%d %b %Y %H:%M",
        )
    ),
    lambda time: int(time.timestamp()),
    lambda time: int(time.timestamp() * 1000),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "file.csv"

    return save


def as_saved(header, rows, encoding, dialect, newline, case, title, blanks, quoting):
    delimiter, decimal = dialect
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, [case(name) for name in header]])
    for row in rows:
        writer.writerow([str(c).replace(".", decimal) if type(c) is float else c for c in row])
        writer.writerows([[], [""] * len(header)] * blanks)
    return text.getvalue().encode(encoding)


@given(SAVINGS, st.sampled_from(["named", "xy", "point"]))
@pytest.mark.filterwarnings("ignore:.*shared masts")
def test_a_neighbourhood_is_the_same_however_the_register_was_saved(saved, saving, form):
    """At 60 degrees north, a degree is 111,412 m northwards and 55,800 m eastwards."""
    masts = [(10.5, 60.5), (10.0025, 60.0), (10.0, 60.0), (10.0, 59.9975), (10.0125, 60.0)]
    header = {"named": ["lon", "lat"], "xy": ["x", "y"], "point": ["shape"]}[form]
    places = [[f"POINT ({x} {y})"] if form == "point" else [x, y] for x, y in masts]
    rows = [["Süd", *place, azimuth] for azimuth in (0, 120, 240) for place in places]
    path = saved(as_saved(["name", *header, "azimuth"], rows, **saving))
    scenario = Scenario.preset(sites={"path": path, "near": [60, 10], "count": 3})
    assert scenario.station_xy == pytest.approx(
        np.array([[0, 0], [139.5, 0], [0, -278.53]]), abs=0.02
    )


@given(SAVINGS, st.booleans())
@pytest.mark.filterwarnings("ignore:.*added up")
def test_counts_and_logs_read_alike_however_saved(saved, saving, log):
    header = ["user", "video_id", "title"]
    rows = [[n, video, 'Café, "live"\nagain'] for n, video in enumerate("cabbabab")]
    if not log:
        header, rows = [*header, "view_count"], [[*row, 1.5] for row in rows]
    scenario = Scenario.preset(popularity=saved(as_saved(header, rows, **saving)))
    assert scenario.request_probability == pytest.approx([4 / 8, 3 / 8, 1 / 8])


@given(SAVINGS, st.sampled_from(TIME_SPELLINGS))
@pytest.mark.filterwarnings("error")
def test_a_trace_folds_alike_however_saved(saved, saving, spelt):
    times = [datetime(2024, 3, 4, 6, tzinfo=UTC) + timedelta(hours=3 * n) for n in range(16)]
    rows = [[spelt(t), cell, cell * (1.5 + t.hour)] for t in times for cell in (1, 2)]
    path = saved(as_saved(["timestamp", "cell_id", "traffic"], rows, **saving))
    expected = (1.5 + np.arange(0, 24, 3)) / 22.5
    assert Scenario.preset(load_curve=path).load_curve == pytest.approx(expected)


def test_sectors_become_one_site_with_the_largest_setting(saved):
    text = "x_m,y_m,max_power_w\n0,0,1\n0,2,3\n300,0,2\n300,0,2\n"
    with pytest.warns(UserWarning, match="4 rows on shared masts.*2 sites|largest"):
        scenario = Scenario.preset(sites=saved(text))
    assert (scenario.sites, scenario.max_power_w) == (((0, 1), (300, 0)), (3, 2))


@pytest.mark.parametrize(
    "header", ["Pmax", "EIRP", "power_dbm", "capacity", "sinr_db", "users", "antennas"]
)
def test_a_column_like_a_setting_is_named(saved, header):
    with pytest.warns(UserWarning, match=header):
        Scenario.preset(sites=saved(f"x,y,{header}\n0,0,4\n300,0,2\n"))


def test_columns_can_be_mapped_and_gaps_in_a_register_are_skipped(saved):
    text = "Breite;Länge;P;Typ;antennas\n48,1;11,5;30;Pico;4\n;;;x;\n"
    text += "48,101;11,5;40;macro;4\n49;11;?;?;?\n"
    columns = {"latitude": "Breite", "lon": "länge", "max_power_dbm": "P", "station_class": "Typ"}
    with pytest.warns(UserWarning, match="1 rows without a position"):
        scenario = Scenario.preset(
            sites={"path": saved(text), "near": [48.1, 11.5], "count": 2, "columns": columns}
        )
    assert (scenario.max_power_w, scenario.static_w, scenario.antennas) == ((1, 10), (5.6, 58.1), 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"near": [11.5, 48.1], "count": 1}, r"near is \[latitude, longitude\]"),
        ({"near": [48.1, 11.5], "count": 3}, "only 2 sites"),
        ({"count": 1}, "go together"),
        ({"columns": {"latitude": "north"}}, "the columns are 'lat', 'lon'"),
        ({"naer": 1}, "did you mean 'near'"),
    ],
)
def test_a_bad_neighbourhood_is_explained(saved, options, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset(sites={"path": saved("lat,lon\n48.1,11.5\n48.2,11.5\n")} | options)


def test_the_pico_class_is_the_papers_station_and_serving_pays_in_the_mixed_preset():
    pico = Scenario.preset(station_class="pico")
    assert (pico.static_w, pico.sleep_w, pico.amplifier_slope) == (5.6, 5.05, 4)
    instance = Scenario.preset("mixed").sample(0)
    dearest_w = instance.static_w + instance.amplifier_slope * instance.max_power_w
    assert instance.drop_w > dearest_w.max() + instance.fetch_cost_w.max()
    assert deliver(instance, agents.make("sample-average").decide(instance)).served


@pytest.mark.parametrize(
    ("field", "text", "message"),
    [
        ("popularity", "id,view_count,share\na,9,1\n", "'share' and 'view_count'.*weight_column"),
        ("popularity", 'views,title\n5,"Best of\n3,Second\n', "line 2 opens a quote"),
        ("popularity", 'views,title\n9,a\n5,"Best of\n3,"Second"\n', "line 3 opens a quote"),
        ("popularity", 'views,title\n5,"a\nb"\nmany,c\n', "line 4, column views"),
        ("popularity", "id,Aufrufe\na,9\nb,1\n", "the columns are 'id', 'Aufrufe'"),
        ("load_curve", "time,sms,calls\n00:00,1,2\n12:00,1,2\n", "'sms', 'calls'.*load_column"),
        ("load_curve", "hour,load\n0,5\n1e300,6\n", "not epoch seconds"),
        ("load_curve", "time,load\n1,5\n2,6\n", "not epoch seconds"),
        ("load_curve", "time,load\n2024-01-01,5\n2024-01-02,6\n", "no daily curve"),
        ("load_curve", "time,load\n08:00,5\n09:00,6\n", "less than half"),
        ("load_curve", "time,load\n00:00,5\nnoon,6\n", "line 3, column time"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(saved, field, text, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset(**{field: saved(text)})


def test_named_columns_number_the_files_by_falling_count(saved):
    source = {"path": saved("views\n1\n9\n5\n"), "weight_column": "views"}
    assert Scenario.preset(popularity=source).popularity == (9, 5, 1)


def test_a_gap_is_named_and_does_not_pull_the_curve_down(saved):
    rows = [
        f"2024-03-0{d},{h}:00,{c},{h + 6}" for d in (4, 5) for h in (0, 6, 12, 18) for c in "ab"
    ]
    rows.remove("2024-03-05,12:00,b,18")
    with pytest.warns(UserWarning, match="gaps.*2024-03-05 12:00 to 18:00"):
        scenario = Scenario.preset(load_curve=saved("\n".join(["date,time,cell,load", *rows])))
    assert scenario.load_curve == (0.25, 0.5, 0.75, 1)


def test_epoch_times_fold_from_the_zones_midnight(saved):
    rows = [f"{1704067200 + 3600 * hour},{1 + (hour == 18)}" for hour in range(24)]
    source = {"path": saved("\n".join(["time,load", *rows])), "timezone": "Europe/Rome"}
    assert np.argmax(Scenario.preset(load_curve=source).load_curve) == 19


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("variable", [None, "data.run.H"])
def test_channels_are_found_in_nested_structs_beside_text(tmp_path, version, variable):
    path = tmp_path / "run.mat"
    if version == 5:
        notes = np.array(["a", "b"], object)
        scipy.io.savemat(path, {"data": {"run": {"H": H, "name": "north"}, "notes": notes}})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["data/run/H"] = np.rec.fromarrays([H.real, H.imag], names="real,imag").T
            file["data/name"] = np.ones((2, 2, 2), np.uint16)
            file["data/name"].attrs["MATLAB_class"] = np.bytes_("char")
            file["#refs#/a"] = np.ones((2, 2, 2))
            file["data/nothing"] = h5py.Empty("f")
            file["data/run/again"] = file["data"]
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
    assert ChannelPool.load(path, variable=variable) == ChannelPool(H)


def test_a_shape_with_two_readings_draws_a_warning(tmp_path):
    np.save(tmp_path / "h.npy", H.reshape(60, 1, 8, 1))
    with pytest.warns(UserWarning, match="could be one station of 8 antennas"):
        ChannelPool.load(tmp_path / "h.npy")


def test_a_split_shares_no_position_and_its_absence_is_warned_of(lgsbf):
    np.save("h.npy", H)
    train, test = (
        set(ChannelPool.load("h.npy", split=s).channels[:, 0, 0]) for s in ("train", "test")
    )
    assert (len(train), len(test), len(train | test)) == (60, 20, 80)
    line = "dataset --channels h.npy --set users=3 --episodes 1"
    assert "not split" in lgsbf(line)[2]
    assert "not split" not in lgsbf(f"{line} --channel-split train")[2]


def test_saved_instances_are_scored_as_they_are(lgsbf):
    Path("cases").mkdir()
    Scenario.preset("small").sample(0).save("cases/a.npz")
    Scenario(users=5).sample(1).save("cases/b.npz")
    line = "evaluate --instances cases --controllers sweep --out run"
    assert lgsbf(line)[0] == 0
    for row, name in zip(rows_of("run/results.csv"), "ab", strict=True):
        instance = Instance.load(f"cases/{name}.npz")
        assert Path(row["instance"]).stem == name
        assert (
            float(row["power_w"])
            == solve(instance, agents.make("sweep").decide(instance)).power.total
        )
    Scenario(users=5).sample(2).save("cases/b.npz")
    assert "different instances" in lgsbf(line)[2]


def test_the_scenario_command_says_prints_and_draws_what_it_read(lgsbf):
    Path("cells.csv").write_text("B,L\n48.1,11.5\n48.102,11.5\n48.3,11.5\n")
    Path("log.csv").write_text("what,who\nb,1\na,1\nb,2\n")
    code, out, err = lgsbf(
        "scenario small --sites cells.csv --sites-near 48.1 11.5 --sites-count 2 --sites-columns"
        " lat=B lon=L --popularity log.csv --popularity-file-column what --draw city.png"
    )
    assert (code, "2 sites from 2 of 3 rows" in err, "3 rows are 2 files" in err) == (0, True, True)
    Path("city.toml").write_text(out)
    assert (Scenario.load("city.toml").popularity, Scenario.load("city.toml").users) == ((2, 1), 6)
    assert Image.open("city.png").width > 1000


@pytest.mark.parametrize(
    "names",
    [
        ["Café".encode(), "Café".encode("cp1252"), "Café".encode(), b"News"],
        [b"\x81\x40", b"\x81\x40", b"\x81\x40", b"\x8d\x40"],  # GBK, and undefined in cp1252
    ],
)
def test_names_in_a_log_stay_alike_or_apart_in_any_encoding(tmp_path, names):
    (tmp_path / "log.csv").write_bytes(b"\n".join([b"video_id", *names]))
    scenario = Scenario.preset("paper", popularity={"path": tmp_path / "log.csv"}, cache_size=1)
    assert scenario.request_probability == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("text", ['a,"5,200"\nb,750\nc,"3,100"', "a;5.200\nb;750\nc;3.100"])
def test_counts_that_read_two_ways_are_thousands(tmp_path, text):
    path = tmp_path / "counts.csv"
    path.write_text(f"video{text[1]}Views\n{text}\n")
    scenario = Scenario.load("paper", popularity={"path": path}, cache_size=1)
    assert scenario.request_probability == pytest.approx(np.array([5200, 3100, 750]) / 9050)
    path.write_text(f"video{text[1]}weight\n{text}\n")
    with pytest.raises(InputError, match="thousands separator"):
        Scenario.load("paper", popularity={"path": path}, cache_size=1)
