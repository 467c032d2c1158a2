"""Archives, workbooks, Parquet, GeoJSON, and tables without a header."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import sys
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lgsbf_env import ChannelPool, InputError, Scenario
from lgsbf_env.files import unpacking

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# At 60 degrees north, a hundredth of a degree is 1114.12 m northwards.
SITES = pd.DataFrame({"name": ["Süd", "a, b"], "lat": [59.995, 60.005], "lon": 10.125})
COUNTS = pd.DataFrame({"video_id": ["=a", "007", "7"], "views": [1200, 50, 3]})
TRACE = pd.DataFrame(
    {"time": pd.date_range("2024-03-04", periods=8, freq="6h"), "load": [1, 2.5] * 4}
)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def as_workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in (["A title"], [], list(frame), *frame.itertuples(index=False)):
            sheet.append([None, *row])
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    book.save(content)
    return content.getvalue()


def as_csv(frame):
    return frame.to_csv(index=False).encode()


def as_geojson(points, **more):
    features = [
        {"type": "Feature", "properties": {"X": 1, "max_power_w": 1.25}, "geometry": geometry}
        for geometry in ({"type": "Point", "coordinates": point} for point in points)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}).encode()


PACKINGS = {
    "gz": lambda frame: gzip.compress(as_csv(frame)),
    "bz2": lambda frame: bz2.compress(as_csv(frame)),
    "xz": lambda frame: lzma.compress(as_csv(frame)),
    "zip": lambda frame: zipped(**{"a/t.csv": as_csv(frame), "README": "", "__MACOSX/._t": ""}),
    "gz in zip": lambda frame: zipped(t=gzip.compress(as_csv(frame))),
    "xlsx": lambda frame: as_workbook(Notes=COUNTS, Data=frame),
    "parquet": lambda frame: frame.assign(tags=[[1]] * len(frame)).to_parquet(),
    "colons": lambda frame: frame.to_csv(sep="~", index=False).replace("~", "::").encode(),
    "spaces": lambda frame: frame.to_csv(sep=" ", index=False).encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


def northwards_m(scenario):
    return np.diff(scenario.station_xy[:, 1]).item()


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_every_table_reads_alike_however_packed(saved, pack):
    assert northwards_m(Scenario.preset(sites=saved(pack(SITES)))) == pytest.approx(1114.12, 1e-5)
    assert Scenario.preset(popularity=saved(pack(COUNTS))).popularity == (1200, 50, 3)
    assert Scenario.preset(load_curve=saved(pack(TRACE))).load_curve == (0.4, 1, 0.4, 1)


@given(st.sampled_from(["gz", "bz2", "xz", "zip", "xlsx", "parquet"]), st.floats(0.1, 0.95))
def test_a_truncated_file_is_refused(saved, packing, kept):
    content = PACKINGS[packing](SITES)
    with pytest.raises(InputError, match="truncated or damaged"):
        Scenario.preset(sites=saved(content[: max(int(kept * len(content)), 8)]))


@pytest.mark.parametrize("kind", ["file", "sheet"])
def test_the_path_goes_on_to_one_of_several_tables(saved, kind):
    two = zipped(one=as_csv(SITES), two=as_csv(COUNTS))
    path = saved(two if kind == "file" else as_workbook(one=SITES, two=COUNTS))
    with pytest.raises(InputError, match=f"several {kind}s.*'/one' or '/two'"):
        Scenario.preset(popularity=path)
    with pytest.raises(InputError, match=f"no {kind} 'three'"):
        Scenario.preset(popularity=f"{path}/three")
    assert Scenario.preset(popularity=f"{path}/two").popularity == (1200, 50, 3)


@pytest.mark.parametrize("zone", ["Europe/Rome", "+05:30", "-03:30"])
@pytest.mark.parametrize("by_arrow", [True, False])
def test_parquet_times_keep_their_zone(saved, zone, by_arrow):
    times = pd.date_range("2024-10-26", "2024-10-28 23:00", freq="h", tz=zone)  # Rome's clocks jump
    frame = pd.DataFrame({"time": times, "load": 1 + (times.hour == 18)})
    table, content = pyarrow.Table.from_pandas(frame), io.BytesIO()
    with pyarrow.parquet.ParquetWriter(content, table.schema, store_schema=by_arrow) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(table.schema.metadata)
    for options in ({"timezone": "Asia/Tokyo"}, {}):
        parquet, text = (
            Scenario.preset(load_curve={"path": saved(each)} | options).load_curve
            for each in (content.getvalue(), as_csv(frame))
        )
        assert parquet == text
    assert list(parquet) == [1 if hour == 18 else 0.5 for hour in range(24)]


def repeated_text():
    one_text = pyarrow.DictionaryArray.from_arrays(np.zeros(10_000, "i4"), ["x" * 10_000])
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"id": one_text}), content, store_schema=False)
    return content.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(bytes(2**25), 1),
        lambda: zipped(t=bytes(2**25)),
        lambda: zipped(t=gzip.compress(bytes(2**25), 1)),
        lambda: zipped(**{"[Content_Types].xml": "", "xl/sheet.xml": bytes(2**25)}),
        lambda: as_workbook(t=pd.DataFrame({"id": ["x" * 30_000] * 80})),
        repeated_text,
    ],
)
def test_what_unpacks_past_the_limit_is_refused_without_being_held(saved, monkeypatch, make):
    path = saved(make())
    monkeypatch.setattr(unpacking, "MAX_BYTES", 2**21)
    tracemalloc.start()
    with pytest.raises(InputError, match="more than the limit of 2 MiB"):
        Scenario.preset(popularity=path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


def test_lines_of_text_have_a_limit_of_their_own(saved, monkeypatch):
    path = saved(gzip.compress(b"url,note\n" + (b"/a,%b\n/b,\n/a,\n" % (b"x" * 3000)) * 1000, 1))
    monkeypatch.setattr(unpacking, "MAX_BYTES", 2**20)
    assert Scenario.preset(popularity={"path": path, "file_column": 1}).popularity == (2000, 1000)
    monkeypatch.setattr(unpacking, "MAX_LINES_BYTES", 2**21)
    with pytest.raises(InputError, match="more than the limit of 2 MiB"):
        Scenario.preset(popularity=path)


@pytest.mark.parametrize(("packing", "engine"), [("xlsx", "openpyxl"), ("parquet", "pyarrow")])
def test_a_missing_engine_names_the_extra(saved, monkeypatch, packing, engine):
    path = saved(PACKINGS[packing](SITES))
    monkeypatch.setitem(sys.modules, engine, None)
    with pytest.raises(InputError, match=rf"{engine}.*\[tables\]"):
        Scenario.preset(sites=path)


@pytest.mark.parametrize(
    "name",
    [
        "urn:ogc:def:crs:EPSG::3857",
        "urn:ogc:def:crs:EPSG:6.18.3:3857",
        "http://www.opengis.net/def/crs/EPSG/0/3857",
        "http://www.opengis.net/gml/srs/epsg.xml#3857",
        "urn:ogc:def:crs:ESRI::102100",
    ],
)
def test_geojson_points_in_degrees_and_in_web_mercator(saved, name):
    degrees = SITES[["lon", "lat"]].to_numpy()
    east, north = np.radians(degrees).T
    mercator = 6378137 * np.column_stack([east, np.log(np.tan(np.pi / 4 + north / 2))])
    crs = {"type": "name", "properties": {"name": name}}
    for content in (as_geojson(degrees.tolist()), as_geojson(mercator.tolist(), crs=crs)):
        scenario = Scenario.preset(sites=saved(content))
        assert northwards_m(scenario) == pytest.approx(1114.12, 1e-5)
        assert scenario.max_power_w == (1.25, 1.25)
    with pytest.raises(InputError, match="export the points in degrees"):
        Scenario.preset(sites=saved(as_geojson(mercator.tolist())))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_geojson([[1, 2]]).replace(b"Point", b"Polygon"), "feature 1 is a Polygon"),
        ('[{"lat": 1, "lon": 2}]', "this is JSON"),
        ('<?xml version="1.0"?><kml/>', "KML"),
        (b"\xd0\xcf\x11\xe0....", "save it as .xlsx"),
        (zipped(**{"a.shp": "", "a.dbf": ""}), "shapefile"),
        ("a~b\n1~2\n", "may be separated by"),
        ("x y name\n1 2 a\n3 b\n", "line 3 has fewer cells"),
        ("LTE,11.5,48.1\n", "by position: column 1 has 'LTE', column 2 has '11.5'"),
    ],
    ids=range(8),
)
def test_what_is_not_read_is_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset(sites=saved(content))


@given(
    delimiter=st.sampled_from([",", ";", "\t", "|", "::", " ", "   "]),
    films=st.lists(st.sampled_from(["20", "2", "Video", "/a"]), min_size=2, max_size=8),
    header=st.booleans(),
    position=st.sampled_from([2, "2"]),
)
def test_columns_by_position_lose_no_row(saved, delimiter, films, header, position):
    rows = [[str(user), film, "978300760"] for user, film in enumerate(["31", *films])]
    text = "\n".join(map(delimiter.join, [["wer", "was", "wann"]] * header + rows))
    source = {"path": saved(text), "file_column": position, "weight_column": ""}
    expected = sorted([1, *map(films.count, set(films))], reverse=True)
    assert list(Scenario.preset(popularity=source).popularity) == expected


def test_a_raw_register_and_a_raw_traffic_grid(saved):
    cells = [f"LTE,262,1,7,{n},0,10.125,{lat},1000,5" for n, lat in enumerate(SITES["lat"])]
    source = {"path": saved("\n".join(cells)), "columns": {"longitude": 7, "latitude": 8}}
    assert northwards_m(Scenario.preset(sites=source)) == pytest.approx(1114.12, 1e-5)
    with pytest.raises(InputError, match="positions count from 1"):
        Scenario.preset(sites=source | {"columns": {"longitude": 0, "latitude": 1}})
    grid = [
        f"{square}\t{1383260400000 + 21_600_000 * step}\t{country}\t0.1\t\t\t\t{load}"
        for square in (1, 2)
        for step in range(4)
        for country, load in ((0, ""), (39, step + 1))
    ]
    source = {"cell_column": 1, "time_column": 2, "load_column": 8, "timezone": "Europe/Rome"}
    with pytest.warns(UserWarning, match="8 empty loads"):
        scenario = Scenario.preset(load_curve=source | {"path": saved("\n".join(grid))})
    assert scenario.load_curve == (0.25, 0.5, 0.75, 1)


@pytest.mark.parametrize(("text", "taken"), [("Video,5\nHome,3", "a header"), ("a,x\nb,y", "data")])
def test_a_first_row_that_could_be_either_is_named(saved, text, taken):
    with pytest.warns(UserWarning, match=f"first row was taken as {taken}"):
        Scenario.preset(popularity={"path": saved(text), "file_column": 1, "weight_column": ""})


@given(st.text('ab,;: \t"\n#0123456789.-', max_size=60), st.sampled_from(["", "time,load\n"]))
def test_any_text_by_position_is_read_or_refused_without_a_crash(saved, text, start):
    for field, options in {
        "sites": {"columns": {"x": 1, "y": 2}},
        "popularity": {"file_column": 1},
        "load_curve": {"time_column": 1},
    }.items():
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            assert Scenario.preset(**{field: {"path": saved(start + text)} | options}).stations


@pytest.mark.parametrize("zip_format", [True, False])
@pytest.mark.parametrize("in_a_dict", [True, False])
def test_a_pytorch_file_is_named_with_a_line_that_converts_it(tmp_path, zip_format, in_a_dict):
    h = torch.full((30, 3, 2), 1e-5 + 2e-5j, dtype=torch.complex128, requires_grad=True)
    content = {"H": h, "note": "x"} if in_a_dict else h
    torch.save(content, tmp_path / "h.pt", _use_new_zipfile_serialization=zip_format)
    with pytest.raises(InputError, match="PyTorch") as refusal:
        ChannelPool.load(tmp_path / "h.pt")
    assert ("on torch 2.13" in str(refusal.value)) != zip_format
    if not zip_format and torch.__version__ >= "2.15":
        return  # which is why the refusal names an older one
    exec(str(refusal.value).partition("with: ")[2], {})
    assert ChannelPool.load(tmp_path / "h.pt.npz") == ChannelPool(h.detach().numpy())
