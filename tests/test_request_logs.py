"""Web servers' own logs, and the requests of any log in their own order."""

import bz2
import gzip
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from lgsbf_env import InputError, Scenario
from lgsbf_env.files import reading
from lgsbf_env.files.request_log import read_requests

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
START = datetime(2024, 2, 29, 23, 59, 58, tzinfo=UTC)
INDIA = timezone(timedelta(hours=5.5))
# Seconds from the start, the file and the user, in the order in which they must come.
REQUESTS = [
    (0, "/b", "u2"),
    (1, "/a", "u3"),
    (1, "/b", "u1"),
    (1, "/b", "u2"),
    (86_403, "/c", "u1"),
]
EXPECTED = ([0, 1, 1, 1, 86_403], 1.0, [1, 0, 1, 1, 2], [1, 2, 0, 1, 0])
COMBINED = ' "http://example.org/?q=a b" "Agent \\"7\\" (X11; Linux)"'


@pytest.fixture
def saved(tmp_path):
    def save(*lines, pack=bytes):
        (tmp_path / "log").write_bytes(pack("\n".join(lines).encode()))
        return tmp_path / "log"

    return save


def read(path, **options):
    time_s, tick_s, file, user, _ = read_requests(path, options)
    assert (time_s.dtype, file.dtype) == (np.float64, np.int32)
    assert user is None or user.dtype == np.int32
    return time_s.tolist(), tick_s, file.tolist(), None if user is None else user.tolist()


def shuffled():
    for place in (4, 3, 1, 0, 2):
        second, file, user = REQUESTS[place]
        yield START + timedelta(seconds=second), file, user


def logged(time, file="/a", user="10.0.0.1", end="", size=512):
    return f'{user} - - [{time:%d/%b/%Y:%H:%M:%S %z}] "GET {file} HTTP/1.1" 200 {size}{end}'


@pytest.mark.parametrize(
    ("header", "spelt"),
    [
        ("time", lambda t: int(t.timestamp())),
        ("time", lambda t: int(t.timestamp()) * 1000),
        ("time", lambda t: int(t.timestamp()) * 10**9),
        ("time", lambda t: (t - START).total_seconds() - 1),
        ("time_ms", lambda t: (t - START).total_seconds() * 1000),
        ("Zeit", datetime.isoformat),
        ("time", lambda t: t.astimezone(INDIA if t.second % 2 else UTC).isoformat()),
        ("time", lambda t: f"{t.astimezone(INDIA if t.second % 2 else UTC):%d/%b/%Y:%T %z}"),
        ("time", "{:%d.%m.%Y %H:%M:%S}".format),
        ("time", "{:%m/%d/%Y %I:%M:%S %p}".format),
        ("time", '"{:%a, %d %b %Y %H:%M:%S} GMT"'.format),
        ("time", "{:%Y%m%d%H%M%S}".format),
        ("date,time", "{:%Y-%m-%d,%H:%M:%S}".format),
        ("year,month,day,time", "{:%Y,%m,%d,%H:%M:%S}".format),
        ("date,time_s", lambda t: f"{t:%Y%m%d},{int(t.timestamp()) % 86_400}"),
    ],
)
def test_requests_come_in_order_however_time_is_written(saved, monkeypatch, header, spelt):
    path = saved(f"{header},url,user_id", *(f"{spelt(t)},{f},{u}" for t, f, u in shuffled()))
    assert read(path) == EXPECTED
    monkeypatch.setattr(reading, "BLOCK_CHARACTERS", 60)
    assert read(path) == EXPECTED


def test_requests_read_alike_from_parquet_and_from_a_workbook(tmp_path):
    frame = pd.DataFrame(shuffled(), columns=["time", "url", "client_ip"])
    frame.to_parquet(tmp_path / "log.parquet")
    frame.assign(time=frame["time"].dt.tz_localize(None)).to_excel(tmp_path / "log.xlsx")
    assert read(tmp_path / "log.parquet") == read(tmp_path / "log.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("first", "second", "apart_s", "tick_s"),
    [
        ("2024-03-04 18:00", "2024-03-04 18:02", 120, 60),
        ("2024-03-04 18:00:00.000", "2024-03-04 20:00:00.000", 7200, 3600),
        ("1709510400.001", "1709510400.25", 0.249, 0.001),
        ("1709510400001", "1709510400250", 0.249, 0.001),
        ("18:00:00.5", "18:00:07", 6.5, 0.1),
        ("2024-03-04T18:00:00.000001Z", "2024-03-04T18:00:00.000003Z", 2e-6, 1e-6),
        ("01/02/2024 23:59", "02/02/2024 00:01", 120, 60),
        ("01/02/2024 23:59", "01/03/2024 00:01", 120, 60),
        ("2024-01-01 00:00", "2024-02-01 00:00", 31 * 86_400, 86_400),
        ("2024-03-04 18:00-19:00", "2024-03-04 19:00-20:00", 3600, 3600),
        ("30000", "30007", 7, 1),
    ],
)
def test_the_tick_is_the_resolution_of_the_stamps(saved, first, second, apart_s, tick_s):
    path = saved("time,url", f"{second},a", f"{first},b")
    assert read(path) == ([0, apart_s], tick_s, [1, 0], None)


def test_a_minute_of_epoch_times_is_no_date(saved):
    path = saved("time,url", *(f"{1710011200 + second},a" for second in range(20)))
    assert read(path)[0] == list(range(20))


def test_timezone_says_whose_clock_was_written(saved):
    path = saved("time,url", "2024-03-31 01:59,a", "2024-03-31 03:00,a")
    assert read(path, timezone="Europe/Rome")[0] == [0, 60]
    with pytest.warns(UserWarning, match="timezone has no effect"):
        read(saved("time,url", "1709510400,a"), timezone="Europe/Rome")


def test_columns_can_be_chosen_and_a_nameless_request_has_its_own_user(saved):
    path = saved("7,b,-", "5,a,z", "6,a,")
    assert read(path, time_column=1, file_column=2, user_column=3)[2:] == ([0, 0, 1], [0, 1, 2])
    assert read(saved("time,url,user,count", "1,a,x,1"), user_column="")[3] is None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,url 1,a soon,b 3,a 4,a 5,a", {}, "line 3, column time: 'soon'"),
        ("time,url 1,a 1e300,b", {}, r"line 3: 1e\+300 s"),
        ("time,url 2024-03-04T18:00,a 2024-02-30T18:00,b", {}, "line 3, column time: '2024-02-30'"),
        ("time,url 1,a 2,", {}, "line 3, column url: an empty cell"),
        ("time,url 2024-03-04T18:00,a 2024-03-04T18:01Z,a", {}, "line 2 has no zone.*timezone"),
        ("time,url" + " 2024-03-04T18:00,a" * 4 + " 18:01,a", {}, "line 6.*'18:01' has no date"),
        ("date,time,url 01/02/2024,1:00,a 05/02/2024,1:00,a", {}, "order of day and month"),
        ("date,time,url 2024-03-04,1800,a 2024-03-05,0900,a", {}, "no time of day"),
        ("time,url,count 1,a,1 2,a,40", {}, "line 3, column count: '40'.*popularity="),
        ("url,views a,9 b,1", {}, "is the time.*popularity="),
        ("time,requests 1,9 2,1", {}, "is the file.*load_curve="),
        ("date,page,Zahl 2024-03-04,a,9 2024-03-05,a,1", {}, "'Zahl' seems to hold counts"),
        ("id,time,Lied 1,5,a 2,6,a", {}, "is the file; the columns are.*'file_column'"),
        ("time,url 1,a", {"user_column": "url", "file_column": 2}, "a column each"),
        ("time,url 1,a", {"file_colum": "url"}, "did you mean 'file_column'"),
    ],
)
def test_a_wrong_log_is_refused_with_its_cause(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        read(saved(*text.split()), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,url 45355.75001,a 45355.75002,a", "spreadsheet's days"),
        ("time,url " + " ".join(f"240304{h}00,a" for h in range(10, 24)), "clock in digits"),
        ("time,file,url 1,a,x 2,a,y", "'url' could name them"),
    ],
)
def test_a_doubt_about_a_log_is_named(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        read(saved(*text.split()))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("end", ["", COMBINED, COMBINED + ' "-" rt=0.1 up="a b"'])
def test_a_server_log_gives_requests_and_popularity(saved, pack, end):
    lines = [
        logged(time.astimezone(INDIA if n % 2 else UTC), file + f"?token={n}" * (n % 2), user, end)
        for n, (time, file, user) in enumerate(shuffled())
    ]
    path = saved(*lines, pack=pack)
    assert read(path) == EXPECTED
    assert Scenario.preset(popularity=path).popularity == (3, 1, 1)


def test_a_server_log_gives_a_load_by_its_own_clock(saved):
    midnight = datetime(2024, 3, 4, tzinfo=timezone(timedelta(hours=1)))
    times = [midnight + timedelta(hours=hour) for hour in [*range(24), 18]]
    path = saved(*(logged(time, size=8 if time.hour == 3 else "-") for time in times))
    for options, peak, others in (
        ({}, 18, 0.5),
        ({"timezone": "UTC"}, 17, 0.5),
        ({"load_column": "bytes"}, 3, 0),
        ({"time_column": 4, "load_column": ""}, 18, 0.5),
        ({"time_column": "column 4", "load_column": ""}, 18, 0.5),
    ):
        curve = Scenario.preset(load_curve={"path": path} | options).load_curve
        assert list(curve) == [1 if hour == peak else others for hour in range(24)]


@pytest.mark.parametrize("block_characters", [100, 2**20])
def test_garbled_lines_are_skipped_with_one_warning(saved, monkeypatch, block_characters):
    monkeypatch.setattr(reading, "BLOCK_CHARACTERS", block_characters)
    whole = logged(START, end=COMBINED)
    garbled = [
        whole[:-3],
        whole[:30],
        whole[:-9] + whole,
        whole.replace("Feb", "Foo"),
        whole.replace("29/", "30/"),
        whole.replace("GET /a HTTP/1.1", "\\x16\\x03"),
        "\0" * 9 + whole,
    ]
    path = saved(whole, "", whole, *garbled, logged(START, "/b"))
    with pytest.warns(UserWarning, match="7 cut-off or garbled lines.*line 4$") as caught:
        assert read(path)[2] == [0, 0, 1]
    assert len(caught) == 1
