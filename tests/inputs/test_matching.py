"""Sun and load meet at the right hour and season, whatever their zones, years, stamps and steps."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdop_lib as mdop
from mdop_lib import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.io.text.InputWarning")


def hours(first, days, zone=None, step="h"):
    begin = pd.Timestamp(first, tz=zone)
    return pd.date_range(begin, begin + pd.Timedelta(days=days), freq=step, inclusive="left")


def sun_at(times):
    """Shines from 10:00 to 14:00, with a strength that tells the month and day."""
    return np.where((times.hour >= 10) & (times.hour < 14), 0.5 + times.month / 100 + times.day / 10_000, 0)


def table(times, values, head="time,sun", layout="%Y-%m-%d %H:%M"):
    cells = zip(times.strftime(layout), np.broadcast_to(values, len(times)), strict=True)
    return "\n".join([head, *(f"{time},{value}" for time, value in cells)])


def build(folder, times, sun, load_keys=(), sun_keys=(), days=None, **fields):
    (folder / "load.csv").write_text(times if isinstance(times, str) else table(times, 1, "time,load"))
    (folder / "sun.csv").write_text(sun)
    fields |= {
        "profiles": [{"file": folder / "sun.csv", **dict(sun_keys)}, {"file": folder / "load.csv", **dict(load_keys)}],
        "loads": [{"p_mw": 1, "profile": "load"}],
        "renewable_types": [{"name": "PV", "max_mw": 1, "profile": "sun"}],
        "sites": [{"renewables": ["PV"]}],
    }
    return mdop.make_case({"step_minutes": 60} | fields, days=days).profiles


def assert_in_step(profiles, times):
    assert list(profiles.index) == list(times)
    assert profiles.sun.to_numpy() == pytest.approx(sun_at(times))


JULY = hours("2022-07-01", 3)
WEEK = hours("2022-06-28", 8)
YEAR = hours("2019-01-01", 365)
UTC = WEEK - pd.Timedelta(hours=8)
MANILA = {"timezone": "Asia/Manila"}
BOTH_CLOCKS = "time,local_time,sun\n" + "\n".join(
    f"{a},{b},{v}" for a, b, v in zip(UTC, WEEK, sun_at(WEEK), strict=True)
)


@pytest.mark.parametrize(
    ("sun", "load_keys"),
    [
        ("# Units: time in UTC, local_time in Asia/Manila\n" + BOTH_CLOCKS, MANILA),
        ("# Units: time in UTC, local_time in Asia/Manila\n" + BOTH_CLOCKS, {}),
        ('# PV, 1 kW\n# {"units": {"time": "UTC"}, "lat": 14.6}\n' + BOTH_CLOCKS, MANILA),
        ("All times are UTC\n" + table(UTC, sun_at(WEEK)), MANILA),
        ("Time zone:,Pacific/Guam\n\n" + table(WEEK + pd.Timedelta(hours=2), sun_at(WEEK)), MANILA),
        (table(WEEK - pd.Timedelta(hours=6), sun_at(WEEK), "Time (UTC+2),sun"), MANILA),
        (table(WEEK, sun_at(WEEK), "YEAR,MO,DY,HR,sun", "%Y,%m,%d,%H"), {}),
        (table(WEEK, sun_at(WEEK), "YEAR,DOY,HR,sun", "%Y,%j,%H"), {}),
        (table(WEEK, sun_at(WEEK), "Jahr,Monat,Tag,Stunde,Min,sun", "%Y,%m,%d,%H,%M"), {}),
        (table(WEEK, sun_at(WEEK), "Month,Day,Hour,sun", "%m,%d,%H"), {}),
        (table(WEEK, sun_at(WEEK), layout="%Y%m%d:%H10"), {}),
        (table(WEEK, sun_at(WEEK), layout="2011-%m-%d %H:30"), {}),
        (table(UTC, sun_at(WEEK), "time(UTC),sun", "2016%m%d:%H11"), MANILA),
    ],
    ids=lambda value: value[:28] if isinstance(value, str) else "",
)
def test_sun_as_each_source_stamps_it(tmp_path, sun, load_keys):
    assert_in_step(build(tmp_path, JULY, sun, load_keys), JULY)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["2019-12-30", "2020-02-27", "2021-02-27", "2024-12-30", "2016-06-30"]),
    st.sampled_from([2019, 2020]),
    st.sampled_from([-10, -3.5, 0, 5.5, 13]),
    st.sampled_from([15, 30, 60]),
)
def test_any_zone_year_and_step(tmp_path_factory, first, year, zone, step):
    local = pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h")
    sun = table(local - pd.Timedelta(hours=zone), sun_at(local), layout="%Y-%m-%dT%H:%MZ")
    times = hours(first, 4, step=f"{step}min")
    offset = {"timezone": f"{int(zone):+03}:{30 * (zone % 1 > 0):02}"}
    found = build(tmp_path_factory.mktemp("any"), times, sun, offset, offset, step_minutes=step)
    stand_in = times - pd.to_timedelta(1 * ((times.month == 2) & (times.day == 29) & (year == 2019)), unit="D")
    assert list(found.index) == list(times)
    assert found.sun.to_numpy() == pytest.approx(sun_at(stand_in))


def test_another_year_is_noted_and_the_same_year_is_not(tmp_path):
    with pytest.warns(InputWarning, match="sun.csv: covers 2019-01-01 .* by calendar day"):
        assert_in_step(build(tmp_path, JULY, table(YEAR, sun_at(YEAR))), JULY)
    with warnings.catch_warnings(action="error"):
        assert_in_step(build(tmp_path, JULY, table(WEEK, sun_at(WEEK)), days=3), JULY)


def test_a_year_of_load_is_kept_whole_but_a_longer_one_is_cut_to_the_true_dates(tmp_path):
    sun, across = table(YEAR, sun_at(YEAR)), hours("2018-07-01", 365)
    assert_in_step(build(tmp_path, across, sun), across)
    assert_in_step(build(tmp_path, hours("2018-07-01", 600), sun), YEAR)
    assert_in_step(build(tmp_path, hours("2018-07-01", 600), sun, days=2), YEAR[:48])


def test_a_leap_year_without_its_leap_day(tmp_path):
    times = hours("2020-02-27", 5)
    kept = times[times.day != 29]
    found = build(tmp_path, times, table(kept, sun_at(kept))).sun
    assert found["2020-02-29"].max() == pytest.approx(0.5228) and found["2020-03-01"].max() == pytest.approx(0.5301)


def test_a_load_that_starts_on_summer_time_meets_a_standard_clock(tmp_path):
    sun = table(YEAR, sun_at(YEAR))
    named = build(tmp_path, JULY, sun, {"timezone": "Europe/Berlin"})
    found = build(tmp_path, hours("2022-10-28", 4, "Europe/Berlin"), sun)
    for profiles in (named, found):
        assert list(profiles.index[profiles.sun > 0].hour[:4]) == [11, 12, 13, 14]


def test_the_steps_stay_the_loads(tmp_path):
    late = hours("2022-07-01 00:10", 2)
    with pytest.warns(InputWarning, match="stamped 10 minutes into.*`stamps: start`"):
        assert build(tmp_path, JULY, table(late, sun_at(late))).index[0] == JULY[0]
    found = build(tmp_path, JULY, table(late, sun_at(late)), sun_keys={"stamps": "start"})
    assert found.index[0] == JULY[1] and found.sun["2022-07-01 10:00"] == pytest.approx(0.5701 * 5 / 6)
    assert build(tmp_path, late, table(late, sun_at(late))).index[0] == late[0]
    finer = hours("2022-07-01 00:10", 1, step="10min")
    assert build(tmp_path, finer, table(late, sun_at(late)), step_minutes=10).sun["2022-07-01 10:00"] == 0.5701


def test_a_zone_on_one_side_only_is_noted(tmp_path):
    with pytest.warns(InputWarning, match="load.csv: has no time zone.*UTC\\+00:00.*`timezone`"):
        build(tmp_path, JULY, table(WEEK, sun_at(WEEK), "time (UTC),sun"))


def test_sun_far_from_noon_is_doubted_and_wind_is_not(tmp_path):
    with pytest.warns(InputWarning, match="centred on 04:00 .*`timezone`"):
        build(tmp_path, JULY, table(UTC, sun_at(WEEK)))
    fields = {"step_minutes": 60, "loads": [{"p_mw": 1}], "sites": [{"renewables": ["A"]}]}
    fields["renewable_types"] = [{"name": "A", "max_mw": 1, "profile": "a"}]
    with pytest.warns(InputWarning, match="centred on 04:00"):
        mdop.make_case(fields, pd.DataFrame({"a": sun_at(WEEK)}, UTC))
    with warnings.catch_warnings(action="error"):
        mdop.make_case(fields, pd.DataFrame({"a": 0.05 + sun_at(WEEK)}, UTC))


def test_rows_without_dates_are_doubted_until_told_when_they_begin(tmp_path):
    rows = "sun\n" + "\n".join(map(str, sun_at(YEAR)))
    with pytest.warns(InputWarning, match="sun.csv: has no dates.*`begins: 2022-01-01`"):
        assert build(tmp_path, JULY, rows).sun.max() == pytest.approx(0.5103)
    for first in ("2022-01-01", "2019-01-01"):
        assert_in_step(build(tmp_path, JULY, rows, sun_keys={"begins": first}), JULY)
    load, sun = rows.replace("sun", "load"), table(WEEK, sun_at(WEEK))
    with pytest.warns(InputWarning, match="load.csv: has no dates"):
        build(tmp_path, load, sun, start="2022-07-01", days=1)
    found = build(tmp_path, load, sun, {"begins": "2022-01-01"}, start="2022-07-01", days=1)
    assert found.load.to_list() == found.sun.to_list()
    with pytest.raises(InputError, match="has dates of its own"):
        build(tmp_path, JULY, sun, {"begins": "2022-01-01"})


def test_a_load_without_a_year_takes_the_suns_season(tmp_path):
    load = table(YEAR, sun_at(YEAR), "Month,Day,Hour,load", "%m,%d,%H")
    found = build(tmp_path, load, table(WEEK, sun_at(WEEK)))
    assert len(found) == len(WEEK) and found.load.to_list() == found.sun.to_list()


@pytest.mark.parametrize(("watts", "peak"), [(1000, "0.00057"), (200_000, "0.114")])
def test_a_small_plants_own_output_is_doubted(tmp_path, watts, peak):
    with pytest.warns(InputWarning, match=f"peaks at {peak}.*`unit: W/kWp`"):
        build(tmp_path, JULY, table(JULY, sun_at(JULY) * watts), sun_keys={"unit": "W"})


def test_a_negative_reading_is_clipped_when_asked(tmp_path):
    load, sun = table(JULY, np.where(JULY.hour == 12, -3, 5), "time,load"), table(JULY, sun_at(JULY))
    with pytest.raises(InputError, match="`clip_negative: true`"):
        build(tmp_path, load, sun)
    assert build(tmp_path, load, sun, {"clip_negative": True}).load.sum() == 3 * 23 * 5
