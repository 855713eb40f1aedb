"""Exports with a layout of their own: Green Button, NEM12, typical years and mixed intervals."""

import pandas as pd
import pytest

from mdop_lib import InputError, InputWarning, read_profile

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.io.text.InputWarning")


@pytest.fixture
def read(tmp_path):
    def kilowatts(text, **options):
        (tmp_path / "export").write_text(text)
        return read_profile(tmp_path / "export", **{"step_minutes": 60} | options) * 1000

    return kilowatts


QUARTERS = pd.date_range("2024-05-13", periods=16, freq="15min")


@pytest.mark.parametrize(("row", "head", "later"), [(0, "Start", 0), (3, "Start", 0), (3, "End", 15)])
def test_an_hourly_column_beside_quarters(read, row, head, later):
    stamps = QUARTERS + pd.Timedelta(minutes=later)
    lines = [f"{time},{[8, 4, 6, 2][i // 4] if i % 4 == row else ''},1" for i, time in enumerate(stamps)]
    text = "\n".join([f"{head},Hourly kWh,Quarter kWh", *lines])
    with pytest.warns(InputWarning, match="every 60 minutes.*interval_minutes=15"):
        power = read(text, column="Hourly")
    assert power.index[0] == QUARTERS[0] and power.to_list() == pytest.approx([8, 4, 6, 2])
    assert read(text, column="Quarter").to_list() == pytest.approx([4] * 4)


def test_local_time_an_hour_ahead_of_utc_still_starts_its_interval(read):
    utc = pd.date_range("2024-01-13", periods=24, freq="h")
    text = "time,local_time,kW\n" + "".join(f"{t},{t + utc.freq},{t.hour + 1}\n" for t in utc)
    assert read(text, time_column="local_time")["2024-01-13 12:00"] == pytest.approx(12)


def test_a_zone_in_a_title_is_ignored_if_the_stamps_belie_it(read):
    times = pd.date_range("2023-10-29", periods=25, freq="h", tz="Europe/London")
    text = "Times are GMT\ntime,kW\n" + "".join(f"{t:%F %R},{i}\n" for i, t in enumerate(times))
    assert read(text).to_list() == pytest.approx(range(25))


@pytest.mark.parametrize("layout", ["{year},{t.month},{t.day},{t.hour}", "{year},{t.month},{t.day},{end}"])
def test_months_from_different_years_are_one_year(read, layout):
    times, years = pd.date_range("2001-01-01", "2001-03-31 23:00", freq="h"), {1: 2012, 2: 2008, 3: 2015}
    lines = (layout.format(year=years[t.month], t=t, end=t.hour + 1) + f",{t.dayofyear}" for t in times)
    with pytest.warns(InputWarning, match="typical year"):
        power = read("\n".join(["Year,Month,Day,Hour,kW", *lines]))
    assert list(power.index) == list(times) and power.to_list() == pytest.approx(times.dayofyear)


def test_a_mistyped_year_is_no_typical_year(read):
    with pytest.raises(InputError, match="no readings from"):
        read("time,kW\n" + "".join(f"{2021 if h == 3 else 2024}-05-13 0{h}:00,1\n" for h in range(9)))


def test_a_row_of_units_with_unknown_ones(read):
    text = "Time,Angle,Village,Wear\n,degrees,kW,cycles\n2024-05-13 00:00,1,5,0\n2024-05-13 01:00,2,6,0"
    assert read(text, column="Village").to_list() == pytest.approx([5, 6])


@pytest.mark.parametrize("place", [2, 4])
def test_headings_that_were_sorted_into_the_data(read, place):
    lines = [f"45425,{hour}:00:00,{hour + 1}" for hour in range(4)]
    lines.insert(place, "DATE,TIME,Town kW")
    power = read("\n".join(lines))
    assert power.index[0] == QUARTERS[0] and power.to_list() == pytest.approx([1, 2, 3, 4])


def entry(content, *links):
    return "<entry>" + "".join(f'<link href="{link}"/>' for link in links) + f"<content>{content}</content></entry>"


def kind(uom=72, power=0, flow=1):
    fields = {"uom": uom, "powerOfTenMultiplier": power, "flowDirection": flow}
    return "<e:ReadingType>" + "".join(f"<e:{k}>{v}</e:{k}>" for k, v in fields.items()) + "</e:ReadingType>"


def block(values, seconds=3600):
    readings = (
        f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>{1715576400 + i * seconds}"
        f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for i, value in enumerate(values)
    )
    return f"<e:IntervalBlock>{''.join(readings)}</e:IntervalBlock>"


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>{"".join(entries)}</feed>'


def test_green_button_scale_zone_and_other_commodities(read):
    zone = entry("<e:LocalTimeParameters><e:tzOffset>-18000</e:tzOffset></e:LocalTimeParameters>")
    daily, gas = entry(block([99], 86400)), entry(kind(uom=169)) + entry(block([7, 7]))
    power = read(feed(zone, entry(kind(power=3)), entry(block([1, 1, 2, 2], 1800)), daily, gas))
    assert power.index[0] == QUARTERS[0] and power.to_list() == pytest.approx([2, 4])


def test_green_button_flows_are_told_apart_by_their_links(read):
    text = feed(
        entry(kind(flow=19, power=-3), "ReadingType/b"),
        entry(kind(), "ReadingType/a"),
        *(entry("<e:MeterReading/>", f"MeterReading/{n}", f"ReadingType/{k}") for n, k in ((1, "a"), (2, "b"))),
        entry(block([3e6, 1e6]), "MeterReading/2/IntervalBlock/9"),
        entry(block([1500, 500]), "MeterReading/1/IntervalBlock/9"),
    )
    with pytest.raises(InputError, match="several columns .*'Delivered"):
        read(text)
    assert read(text, column="Delivered").to_list() == pytest.approx([1.5, 0.5])
    assert read(text, column="Received").to_list() == pytest.approx([3, 1])


def channel(suffix, unit, minutes, *days):
    records = (f"300,2024051{3 + n},{','.join([str(v)] * (1440 // minutes))},A,,,," for n, v in enumerate(days))
    return "\n".join([f"200,4000000001,E1B1Q1,1,{suffix},N1,7,{unit},{minutes},", *records, ""])


NEM12 = "100,NEM12,202405150000,A,B\n" + channel("E1", "KWH", 30, 0.5, 1.5) + channel("Q1", "KVARH", 30, 9, 9)


@pytest.mark.parametrize("text", [NEM12 + "900", NEM12.replace(",,,,", "").replace(",", ";").replace(".", ",")])
def test_nem12(read, text):
    power = read(text)
    assert power.index[0] == QUARTERS[0] and power.to_list() == pytest.approx([1] * 24 + [3] * 24)


def test_nem12_channels_revisions_and_null_intervals(read):
    text = NEM12 + channel("B1", "WH", 15, 250) + channel("E1", "KWH", 30, 1) + "400,3,4,N,,\n"
    with pytest.warns(InputWarning, match="48 intervals are given again"), pytest.warns(InputWarning, match="1 gap"):
        assert read(text, column="E1").to_list() == pytest.approx([2] * 24 + [3] * 24)
    assert read(text, column="B1").to_list() == pytest.approx([1] * 24)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feed(entry(block([1, 2])))[:-9], "line 2: not well-formed"),
        (feed(entry(block([1]))).replace("<feed", '<!DOCTYPE feed [<!ENTITY a "b">]><feed'), "entities"),
        (feed(entry(kind(uom=169)), entry(block([1]))), "no readings of electricity"),
        (feed(entry(block([1, "x"]))), "is not a number"),
        (feed(entry(block([1])), entry(block([2]))), "two readings for 2024-05-13 05:00"),
        (NEM12.replace("0.5,", "", 1), "line 3: this day has 47 readings"),
        (NEM12.replace("KWH,30", "KWH,60"), "line 3: this day has 48 readings where its 200 record gives 24"),
        (NEM12.replace("20240514", "20241514"), "line 4: not a valid NEM12 record"),
        (NEM12.replace("KWH,30", "KWH,"), "line 2: .*interval length"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
