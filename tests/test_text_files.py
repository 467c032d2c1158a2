"""CSV and TOML as people really save them."""

import codecs
import contextlib
import re

import numpy as np
import pytest
from helpers import PACKAGES, ROOT
from hypothesis import given
from hypothesis import strategies as st

from lgsbf_env import InputError, Scenario
from lgsbf_env.files import reading
from lgsbf_env.files.scenario_file import as_fields, as_toml
from lgsbf_env.network.presets import PRESETS

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# Three decimals beside semicolons could be thousands, which is refused; so these have up to two.
HUNDREDTHS = st.integers(-99_999, 99_999).map(lambda n: n / 100)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@given(
    rows=st.lists(
        st.tuples(HUNDREDTHS, HUNDREDTHS, st.integers(0, 50)),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[0] // 40,
    ).map(lambda rows: [r for r in rows if r[0] % 40 < 25] or rows[:1]),
    encoding=st.sampled_from(ENCODINGS),
    dialect=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (", ", ".")]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from([[], ["Sites, 2026; draft", ""], ["sep=;"]]),
    blanks=st.booleans(),
    quoted=st.booleans(),
)
def test_sites_read_alike_however_saved(
    saved, rows, encoding, dialect, newline, case, title, blanks, quoted
):
    delimiter, decimal = dialect
    table = [[case(name) for name in ("name", "x (m)", "y_m", "cache size")]]
    table += [["Süd", *(str(value).replace(".", decimal) for value in row)] for row in rows]
    lines = [delimiter.join(f'"{cell}"' if quoted else cell for cell in row) for row in table]
    if blanks:
        lines = [part for line in lines for part in (line, "", delimiter * 3)]
    scenario = Scenario.preset(sites=saved(newline.join(title + lines).encode(encoding)))
    assert scenario.sites == tuple(row[:2] for row in rows)
    assert scenario.cache_size == tuple(row[2] for row in rows)


@given(st.binary(max_size=200) | st.text('xy_m,;\t"\n 0123456789.-e=[]popularity', max_size=80))
def test_any_content_is_read_or_refused_without_a_crash(saved, content):
    for prefix in (b"", b"x,y,popularity\n", codecs.BOM_UTF16_LE):
        path = saved(prefix + (content.encode() if isinstance(content, str) else content))
        for source, changes in (
            ("paper", {"sites": path}),
            ("paper", {"popularity": path}),
            (path, {}),
        ):
            with contextlib.suppress(InputError):
                assert isinstance(Scenario.load(source, **changes), Scenario)


def test_degrees_become_metres(saved):
    """At 60 degrees north, a degree is 111,412 m northwards and 55,800 m eastwards."""
    sites = Scenario.preset(sites=saved("lat,lon\n59.995,179.995\n60.005,-179.995\n")).station_xy
    assert sites[1] - sites[0] == pytest.approx([558.00, 1114.12], abs=0.02)


def test_the_example_town_sets_what_its_files_say():
    town = Scenario.load(ROOT / "examples" / "town.toml", users=6)
    assert (town.stations, town.files, town.users) == (4, 12, 6)
    assert town.backhaul_capacity_bps == (500e6, 100e6, 100e6, 250e6)
    instance = town.sample(0)
    assert instance.max_power_w.tolist() == [1.5, 1, 0.75, 1]
    assert instance.cache.sum(0).tolist() == [12, 10, 10, 5]


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("Popularity\n0,5\n", [0.5]),
        ("file;popularity\na;1.234,5\nb;2.000\n", [1234.5, 2000]),
        ('file,popularity\na,"1,234.5"\nb,"2,000"\n', [1234.5, 2000]),
        ("file,share\n#1 hit,75%\nb,25 %\n# the end\n", [0.75, 0.25]),
        ("popularity\n1\u00a0200\n3e2\n", [1200, 300]),
        ("popularity\n1.250\n3\n", [1.25, 3]),
    ],
)
def test_numbers_as_spreadsheets_write_them(saved, content, weights):
    assert list(Scenario.preset(popularity=saved(content)).popularity) == weights


def test_popularity_in_any_order_caches_the_most_popular(saved):
    instance = Scenario.preset(
        "small", popularity=saved("views\n1\n9\n0\n5\n"), cache_size=2
    ).sample(0)
    assert np.flatnonzero(instance.cache[:, 0]).tolist() == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (b"PK\x03\x04....", "workbook"),
        ("x,y\n1,2".encode("utf-16")[:-1], "truncated"),
        ("1,2\n3,4\n", "no header"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n3\n", "line 3, column y: an empty cell"),
        ("x,y\n1,2\n#N/A,#N/A\n", "'#N/A' is not a number"),
        ("x,y\n1,nan\n", "'nan' is not a number"),
        ("x,y\n1,5,2,5\n", "more cells than the header"),
        ("x;y\n1.234;5\n", "decimal mark or a thousands separator"),
        ("x,y,x_m\n1,2,3\n", "two columns"),
        ("x,lat\n1,2\n", "need the columns"),
        ("geom\nPOINT (1e999 1)\n", "geom must be between"),
        ("lat,lon\n95,2\n", "latitude must be between"),
        ("name,x,y\na,1,2\nTotal,1,2\n", "is a total"),
        ("x,y,max_power_w\n1,2,-3\n", "max_power_w must be between"),
        pytest.param("x,y\n" + "".join(f"{n}00,2\n" for n in range(600)), "'near'", id="many rows"),
        pytest.param("x,y\n" + "1,2\n" * 4_100_000, "2,000,000 rows", id="oversized"),
        ("mast,geo_a\nM1,1\n", "the columns are 'mast', 'geo_a'.*'columns'"),
        ("x,y\n0,0\n0.3,0.1\n", "too close together for metres"),
    ],
)
def test_bad_sites_are_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset(sites=saved(content))


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_printed_preset_loads_back(lgsbf, saved, name, encoding):
    text = lgsbf(f"scenario {name}")[1].replace("\n", "\r\n")
    assert Scenario.load(saved(text.encode(encoding), "s.toml")) == Scenario.preset(name)


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "sinr_db": st.floats(-60, 60),
            "backhaul_capacity_bps": st.lists(st.floats(min_value=0), min_size=7, max_size=7),
            "placement": st.lists(
                st.lists(st.integers(0, 99), unique=True), min_size=7, max_size=7
            ),
            "max_stations_per_group": st.integers(1, 7),
        },
    )
)
def test_scenarios_survive_toml_and_json(saved, fields):
    scenario = Scenario(**fields)
    assert (
        Scenario.load(saved(as_toml(scenario), "s.toml"))
        == scenario
        == Scenario.load(as_fields(scenario))
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("usres = 3", r"s\.toml: .*did you mean 'users'"),
        ("Users = 3", "did you mean 'users'"),
        ("sinr_db = 3,5", "not valid TOML.*line 1"),
        ('users = "three"', "users must be real numbers"),
        ("format_version = 99", "upgrade lgsbf-env"),
        ('sites = "gone.csv"', "gone.csv: no such file"),
        ('channels = { path = "a.npy", axis = "x" }', "did you mean 'axes'"),
    ],
)
def test_bad_toml_is_explained(saved, content, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(saved(content, "s.toml"))


def test_quotes_within_quotes_keep_their_rows_and_lines(saved):
    text = 'title,views\n"a ""b""\n""c""",3\n7" single,2\n"""",1\n'
    assert Scenario.preset(popularity=saved(text)).popularity == (3, 2, 1)
    with pytest.raises(InputError, match="line 6, column views"):
        Scenario.preset(popularity=saved(text + "d,many"))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*added up")
def test_rows_and_lines_carry_over_from_block_to_block(saved, monkeypatch, encoding):
    monkeypatch.setattr(reading, "BLOCK_CHARACTERS", 30)
    rows = [f'{"éb"[n % 2]},{n},"{"long text" * n}{chr(10) * n}more\nof it"' for n in range(8)]
    text = "\n".join(["file,views,note", *rows, ""]).replace("\n", "\r\n")
    assert Scenario.preset(popularity=saved(text.encode(encoding))).popularity == (16, 12)
    for last, fault in (("c,many,", ", column views"), ('c,1,"open' + "\nd,1," * 20, " opens")):
        with pytest.raises(InputError, match=f"line 46{fault}"):
            Scenario.preset(popularity=saved((text + last).encode(encoding)))


def test_no_pattern_is_possessive_or_atomic():
    """Python 3.11.0 to 3.11.4 match them wrongly."""
    for file in (PACKAGES / "lgsbf_env" / "files").glob("*.py"):
        assert not re.findall(r"[])\w.][*+?}]\+|\(\?>", file.read_text()), file.name
