"""What people write for the Logger: in a class, in elements.csv, in plant.toml and as times."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from dante import Alarm, DanteError, Element, PlantError, Reading
from dante.cli.history import as_spreadsheet_text
from dante.client.times import to_nanoseconds
from dante.supervisor.config.check import check_plant


@pytest.fixture
def inspect(make_plant):
    def inspect(columns="groups", cells="ring", settings=""):
        return check_plant(
            make_plant(f"name;devil;address;{columns}\nQUATM001;300;sim;{cells}\n", None, settings).folder
        )

    return inspect


def test_the_loggers_columns_reach_the_logger_and_no_devil(inspect):
    columns = "Current.High;current.low;current.within;state.fault;slew.archive;guidance"
    config = inspect(columns, "1,5;tolerance;none;off fault;no;Call Bo.")
    assert config.logger_plan[2]["QUATM001"] == {
        "": {"guidance": "Call Bo."},
        "current": {"high": 1.5, "low": "tolerance", "within": None},
        "state": {"fault": ["off", "fault"]},
        "slew": {"archive": False},
    }
    assert config.devil_plans["300"][1:] == inspect(cells="").devil_plans["300"][1:]


@pytest.mark.parametrize(
    ("columns", "cells", "said"),
    [
        ("current.hihg", "1", "Did you mean current.high?"),
        ("current.high", "1 A", "line 2: current.high: '1 A' is not a finite number"),
        ("current.high", "nan", "no number and no numeric static field"),
        ("current.low;current.warn_high", "5;1", "reversed: low 5 is above warn_high 1"),
        ("current.low;current.high;current.hysteresis", "0;1;2", "hysteresis 2 is more than"),
        ("current.delay", "-1", "cannot be negative"),
        ("state.high", "1", "only for a reading of one number"),
        ("state.fault", "broken", "is not one of on, standby"),
        ("pressure.high", "1", "has no reading pressure"),
        ("slew.within", "1", "needs both follows and within"),
    ],
)
def test_a_wrong_column_is_named(inspect, columns, cells, said):
    with pytest.raises(PlantError, match=said.replace("?", r"\?")):
        inspect(columns, cells)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ('[post_mortem.a]\nelements = ["rign"]', "is no group and matches no element. Did you mean ring"),
        ('[post_mortem.a]\nelements = ["ring"]\nalarms = ["QUATM001.slew"]', "matches no alarm"),
        ('[post_mortem.a]\nelements = ["ring"]\ncodes = ["deviceErorr"]', "Did you mean deviceError"),
        ('[post_mortem.a]\nelements = ["ring"]\nbefor = 1', "Did you mean before"),
        ("[post_mortem.a]\nbefore = 1", r"elements under \[post_mortem.a\] is missing"),
        ('[post_mortem]\nelements = ["ring"]', "a section like"),
        ('[post_mortem."a b"]\nelements = ["ring"]', "a section like"),
        ("[logger]\narchive_days = 0", "archive_days under"),
    ],
)
def test_a_wrong_setting_is_named(inspect, settings, said):
    with pytest.raises(PlantError, match=said):
        inspect(settings=settings)


def test_post_mortems_that_would_not_fit_in_memory_are_refused(inspect):
    with pytest.raises(PlantError, match="shorten before and after"):
        inspect("period", "0.001", '[post_mortem.a]\nelements = ["QUA*"]\nbefore = 600')


@pytest.mark.parametrize(
    "line",
    [
        'store = "mysql://u:SECRET@h/d"',
        'store = "postgresql://u:x@SECRET@h/d"',
        'store = "postgresql://u:SECRET/x@h/d"',
        'store = "host=h password=SECRET"',
        'store = ["postgresql://u:SECRET@h/d"]',
        'heartbeat = "postgresql://u:SECRET@h/d"',
    ],
)
def test_a_wrong_store_is_refused_without_being_quoted(inspect, line):
    with pytest.raises(PlantError, match=r"under \[logger\]") as caught:
        inspect(settings=f"[logger]\n{line}")
    assert "SECRET" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"alarm": Alarm(low=2, high=1)}, "reversed"),
        ({"alarm": Alarm(high="ceiling")}, "no numeric static field"),
        ({"alarm": Alarm(follows="target", within=1)}, "no numeric reading"),
        ({"alarm": Alarm(within=1)}, "needs follows"),
        ({"alarm": Alarm(fault=1)}, "fault is only for"),
        ({"alarm": 80}, "should be an Alarm"),
        ({"tolerance": -1}, "negative"),
        ({"archive": "no"}, "True or False"),
    ],
)
def test_a_wrong_option_of_a_class_fails_where_the_class_is_defined(options, said):
    with pytest.raises((ValueError, TypeError), match=said):

        class Oven(Element, code="OVN"):
            temperature = Reading(float, **options)


def test_times_are_spans_or_dates_in_utc(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 10_000.0)
    spans = ["2h", "1h30m", " 90 s", "1.5min", timedelta(minutes=1)]
    assert [10_000 - to_nanoseconds(span) // 10**9 for span in spans] == [7200, 5400, 90, 90, 60]
    assert to_nanoseconds("1d", ahead=True) == 96_400 * 10**9
    same = ["2026-03-01T12:00", "2026-03-01 13:00+01:00", "2026-03-01T12:00:00.000Z", datetime(2026, 3, 1, 12)]
    assert set(map(to_nanoseconds, same)) == {int(datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()) * 10**9}
    for wrong in ("", "2", "yesterday", "01/02/2026", "9" * 30 + "w", float("nan")):
        with pytest.raises(DanteError, match="is no time"):
            to_nanoseconds(wrong)


def test_text_stays_text_in_a_spreadsheet():
    assert all(
        as_spreadsheet_text(text) == f"'{text}"
        for text in ("=1+1", "+A1", "-x", "@SUM(1)", " =1", "0012", "1-2", "TRUE", "Mar 1")
    )
    assert all(as_spreadsheet_text(text) == text for text in ("on", "°C", "marker", "a=b", ""))
    assert as_spreadsheet_text("a;=1") == "a;'=1"
