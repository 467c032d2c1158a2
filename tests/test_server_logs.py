"""Variants of Apache's formats, W3C logs, and the options that choose what counts."""

import json
import warnings
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
from lgsbf_env import InputError, Scenario
from lgsbf_env.files.request_log import read_requests
from lgsbf_env.storage import as_fields

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIME = "[04/Mar/2024:10:00:07 +0000]"
ASKED = '"GET /a HTTP/1.1" 200 512'
FIRST = '192.0.2.1 - - [04/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 512'
IIS = "date time s-ip cs-method cs-uri-stem cs-uri-query c-ip cs(User-Agent) sc-status sc-bytes"
AGENT = "Browser/4.0+(compatible;+Engine+7.0,+System+6.0)"


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "log").write_text("\n".join(lines))
        return tmp_path / "log"

    return save


def read(path, **options):
    time_s, _, file, user, _ = read_requests(path, options)
    return time_s.tolist(), file.tolist(), None if user is None else user.tolist()


def popularity(path, **options):
    return Scenario.preset(popularity={"path": path} | options, cache_size=1).popularity


@pytest.mark.parametrize(
    "line",
    [
        f"example.org 192.0.2.1 - - {TIME} {ASKED}",
        f"example.org:443 192.0.2.1 - - {TIME} {ASKED}",
        f"192.0.2.1, 198.51.100.7 - - {TIME} {ASKED}",
        f"192.0.2.1 - Ada Lovelace {TIME} {ASKED}",
        f'192.0.2.1 - "" {TIME} {ASKED}',
        f"Mar  4 10:00:07 web nginx[71]: 192.0.2.1 - - {TIME} {ASKED}",
        f"192.0.2.1 - - [2024-03-04T11:00:07+01:00] {ASKED}",
        f"192.0.2.1 - - [4/Mar/2024:10:00:07.000 +0000] {ASKED}",
        f"192.0.2.1 - - {TIME} example.org {ASKED}",
        f'192.0.2.1 - - {TIME} "get /a" 200 -',
        f'192.0.2.1 - - {TIME} {ASKED}  "-""Agent"\t0.3',
    ],
)
def test_a_variant_of_apaches_format_is_the_same_request(saved, line):
    assert read(saved(FIRST, line)) == ([0, 7], [0, 0], [0, 0])


def iis_line(second, path, client=1, status=200, agent=AGENT, query="-", method="GET"):
    start = f"2024-03-04 10:00:{second:02} 10.0.0.1 {method}"
    return f"{start} {path} {query} 192.0.2.{client} {agent} {status} 512"


@pytest.mark.parametrize("separator", [" ", "\t", "   "])
@pytest.mark.parametrize("agent", [AGENT, "-", '"Browser 4.0, (x)"', "Browser 4.0 (x)"])
def test_a_w3c_log_reads_alike_however_its_values_are_written(saved, separator, agent):
    rows = [iis_line(*row, agent="AGENT") for row in ((0, "/b", 2), (5, "/a", 1), (9, "/b", 1))]
    rows = [row.replace(" ", separator).replace("AGENT", agent) for row in rows]
    path = saved("#Software: IIS", "#Version: 1.0", f"#Fields: {IIS}", *rows, "\0" * 99)
    assert read(path) == ([0, 5, 9], [1, 0, 1], [1, 0, 0])
    assert read(path, file_column="cs-uri-stem", date_column="date") == read(path)
    assert popularity(path) == popularity(path, file_column="cs-uri-stem") == (2, 1)


def test_a_w3c_log_may_change_its_fields_and_leave_out_the_date(saved):
    later = "#Date: 05-Mar-2024 00:00:00", "#Fields: cs-uri time c-ip", "/a?x 10:00:01 192.0.2.1"
    path = saved(f"#Fields: {IIS}", iis_line(0, "/a"), *later)
    assert read(path) == ([0, 86_401], [0, 0], [0, 0])


def test_a_w3c_line_that_is_cut_off_is_skipped_with_a_warning(saved):
    path = saved(f"#Fields: {IIS}", iis_line(0, "/a"), iis_line(3, "/b"), iis_line(4, "/abc")[:37])
    with pytest.warns(UserWarning, match="1 cut-off.*line 4"):
        assert read(path)[0] == [0, 3]


def test_a_w3c_log_is_in_utc(saved):
    hours = [iis_line(0, "/a").replace(" 10:", f" {hour:02}:") for hour in [*range(24), 18]]
    path = saved(f"#Fields: {IIS}", *hours)
    for zone, peak in (("UTC", 18), ("Europe/Rome", 19)):
        curve = Scenario.preset(load_curve={"path": path, "timezone": zone}).load_curve
        assert curve.index(1) == peak


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["GET", "HEAD", "POST"]),
            st.sampled_from("abc"),
            st.sampled_from([200, 206, 304, 404]),
        )
    ),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:.*same for all")
def test_downloads_are_the_successful_gets(saved, requests, as_w3c):
    requests = [("GET", "a", 200), *requests]
    lines = [f'192.0.2.1 - - {TIME} "{m} /{f} HTTP/1.1" {status} 5' for m, f, status in requests]
    if as_w3c:
        rows = [iis_line(0, f"/{f}", status=status, method=m) for m, f, status in requests]
        lines = [f"#Fields: {IIS}", *rows]
    counts = Counter(f for method, f, status in requests if method == "GET" and status < 300)
    assert popularity(saved(*lines), keep="downloads") == tuple(sorted(counts.values())[::-1])


def test_a_query_that_names_the_file_is_pointed_out_and_can_be_kept(saved):
    asked = [f"/watch?t={n}&v=clip{n % 3 % 2}" for n in range(6)]
    path = saved(*(FIRST.replace("/a", each) for each in asked))
    with pytest.warns(UserWarning, match="6 addresses count as 1.*--popularity-query all"):
        assert popularity(path) == (6,)
    assert popularity(path, query="none") == (6,)
    assert popularity(path, query="v") == (4, 2)
    assert popularity(path, query="all") == (1,) * 6


@pytest.mark.parametrize(
    ("lines", "options", "said"),
    [
        (["file,views", "a,1"], {"keep": "downloads"}, "only to a server log"),
        ([FIRST], {"keep": "download"}, "did you mean 'downloads'"),
        ([FIRST], {"query": True}, "query must be"),
        ([FIRST.replace("200", "404")], {"keep": "downloads"}, "no line is a GET"),
    ],
)
def test_a_wrong_option_is_refused(saved, lines, options, said):
    with pytest.raises(InputError, match=said):
        popularity(saved(*lines), **options)


def test_the_flags_choose_too_and_a_scenario_with_them_has_version_5(saved, lgsbf):
    rows = [iis_line(n, "/watch", query=f"v={n % 4}", status=200 + n % 2 * 204) for n in range(60)]
    path = saved(f"#Fields: {IIS}", *rows)
    flags = "--set intervals=3 --traffic-keep downloads --traffic-query v --traffic"
    _, out, err = lgsbf(f"scenario queue {flags}", path)
    assert "30 requests" in err and "for 2 files" in err and "format_version = 5" in out


# The release read 40 of these 60 lines, and stored this hash of them.
OLD_LOG = [
    f"{'example.org ' * (n % 3 == 0)}192.0.2.{n % 9} - - [04/Mar/2024:10:{n:02}:00 +0000]"
    f' "GET /page{n % 5} HTTP/1.1" 200 512'
    for n in range(60)
]
OLD_SHA256 = "69f8a6d6d51616f7497c86d1cb2fafa53eb7317c300662838c9c2ff7fa5d0248"


def test_what_was_stored_with_the_earlier_reading_opens_with_it(saved, tmp_path):
    warnings.filterwarnings("ignore", ".*garbled")
    path, brief = saved(*OLD_LOG), {"stations": 3, "users": 8, "intervals": 2}
    today = Scenario.preset("queue", traffic=path, **brief)
    stored = as_fields(today) | {"traffic": {"path": str(path), "sha256": OLD_SHA256}}
    old = Scenario.load(stored)
    assert (len(today.replay.log.time_s), len(old.replay.log.time_s)) == (60, 40)
    assert Scenario.load(stored, traffic=path) == old

    first = agents.evaluate(["drift"], old, episodes=1, out=tmp_path / "run")
    with pytest.warns(UserWarning, match="as it was when this run began"):
        again = agents.evaluate(["drift"], today, episodes=1, out=tmp_path / "run")
    assert again.results["cost_w"][0] == first.results["cost_w"][0]
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["scenario"]["traffic"]["sha256"] == OLD_SHA256
