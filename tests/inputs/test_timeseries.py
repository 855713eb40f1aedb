"""Meter files with one quirk each, and the power they must give."""

import argparse
import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdop_lib.cli import profile
from mdop_lib.errors import InputError
from mdop_lib.inputs.timeseries import table
from mdop_lib.inputs.timeseries.reader import read_profile
from mdop_lib.io.text import InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.io.text.InputWarning")

TIMES = pd.date_range("2024-03-13 23:30", periods=4, freq="15min")
KW = [1234.5, 0.25, 980.0, 12.5]


def rows(times=TIMES, values=KW, layout="%Y-%m-%d %H:%M", head="time,Load (kW)", sep=","):
    return "\n".join([head, *(f"{t:{layout}}{sep}{v}" for t, v in zip(times, values, strict=True))]) + "\n"


@pytest.fixture
def read(tmp_path):
    def kilowatts(content, **options):
        path = tmp_path / "meter.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profile(path, **options) * 1000

    return kilowatts


def assert_reference(power):
    assert list(power.index) == list(TIMES)
    assert power.to_list() == pytest.approx(KW, rel=1e-12)


CLEAN = rows()
COMMAS = ["1234,5", "0,25", "980", "12,5"]
SAVED_FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("Load", "Énergie").encode("cp1252"),
    "cp1251": CLEAN.replace("Load (kW)", "Нагрузка (кВт)").encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "    "),
    "spaces, day first": rows(layout="%d/%m/%Y %H:%M", head="Date Time kW", sep=" "),
    "spaces, decimal commas": rows(values=COMMAS, head="time kW", sep="  "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": rows(values=COMMAS, head="Zeit;Leistung [kW]", sep=";", layout="%d.%m.%Y %H:%M"),
    "quoted decimal commas": rows(values=[f'"{v}"' for v in COMMAS]),
    "thousands points": rows(values=["1.234,5", *COMMAS[1:]], head="time;kW", sep=";"),
    "thousands spaces": rows(values=["1\u202f234,5", *COMMAS[1:]], head="time;kW", sep=";"),
    "thousands commas": rows(values=['"1,234.5"', *KW[1:]]),
    "title": "Site 7, north\nFrom,2024-03-13\nMeter,12345678\n\n" + CLEAN,
    "comments": "# logger 2\n# " + CLEAN + "# end\n",
    "unit in the title": "Unit:,kW\n" + rows(head="time,Load"),
    "row of units": rows(head="time,Load\n,kW"),
    "logger's rows of units": rows(head="TOA5,station\nTIMESTAMP,Load\nTS,kW\n,Avg"),
    "unit in each cell": rows(head="time,Load", values=[f"{v} kW" for v in KW]),
    "unit column": rows(head="time,Load,Unit", values=[f"{v},kW" for v in KW]),
    "unit in words": rows(head="time,Load in kilowatts"),
    "unit split": rows(head="time,load_k_w"),
    "watts": rows(head="time,p_w", values=[v * 1000 for v in KW]),
    "energy": rows(head="time,kWh", values=[v / 4 for v in KW]),
    "trailing blanks": CLEAN + ",\n,\n\n",
    "totals": CLEAN + "Total,2227.25\n",
    "unlabelled total": CLEAN + ",2227.25\n",
    "joined exports": rows(TIMES[:3], KW[:3]) + rows(TIMES[2:], KW[2:]),
    "newest first": rows(TIMES[::-1], KW[::-1]),
    "shuffled": rows(TIMES[[2, 0, 3, 1]], [KW[i] for i in (2, 0, 3, 1)]),
    "unnamed time": rows(head=",kW"),
    "row numbers": pd.DataFrame({"time": TIMES, "kW": KW}).to_csv(),
    "serial number": rows(head="meter,time,kW", layout="000123456789,%Y-%m-%d %H:%M"),
    "date and time": rows(head="Date,Time,kW", layout="%m/%d/%y,%I:%M %p"),
    "date at midnight and time": rows(head="Date,Time,kW", layout="%Y-%m-%d 00:00:00,%H:%M:%S"),
    "parts": rows(head="Year,Month,Day,Hour,Minute,kW", layout="%Y,%m,%d,%H,%M"),
    "digits for both": rows(head="Date,Time,kW", layout="%Y%m%d,%H%M"),
    "ranges": "Date,Time,kW\n"
    + "".join(f"{t:%F,%H:%M}-{t + TIMES.freq:%H:%M},{v}\n" for t, v in zip(TIMES, KW, strict=True)),
    "until before from": "Until,From,kW\n"
    + "".join(f"{t + TIMES.freq},{t},{v}\n" for t, v in zip(TIMES, KW, strict=True)),
    "end in the heading": rows(TIMES + TIMES.freq, head="Interval End,kW"),
    "24:00": rows(TIMES + TIMES.freq, head="End,kW").replace("03-14 00:00", "03-13 24:00"),
    "00:00 closes the day": rows(TIMES + TIMES.freq, head="End,kW").replace("03-14 00:00", "03-13 00:00"),
    "wandering seconds": rows(TIMES + pd.to_timedelta([2, -1, 3, 0], "s"), layout="%F %T"),
    "spreadsheet days": "time,kW\n" + "".join(f"{45364 + (94 + i) / 96:.5f},{v}\n" for i, v in enumerate(KW)),
    "unix": "timestamp,kW\n" + "".join(f"{t.value // 10**9},{v}\n" for t, v in zip(TIMES, KW, strict=True)),
    "unix ms": "timestamp,kW\n" + "".join(f"{t.value // 10**6},{v}\n" for t, v in zip(TIMES, KW, strict=True)),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_as_saved_reads_like_a_clean_one(read, form):
    assert_reference(read(SAVED_FORMS[form]))


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S-05:00",
        "%Y-%m-%d %H:%M:%S +0530",
        "%Y-%m-%d %H:%M CET",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%Y %I:%M\u202f%p",
        "%d-%m-%y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d-%b-%Y %H:%M",
        "%d März %Y %H:%M Uhr",
        '"%b %d, %Y %I:%M %p"',
        '"%a, %d %b %Y %H:%M:%S"',
        "%Y%m%d:%H%M",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_stamp_layouts(read, layout):
    assert_reference(read(rows(layout=layout)))


def test_a_clean_file_gets_no_note(read):
    with warnings.catch_warnings(action="error"):
        assert_reference(read(CLEAN))


def test_one_row_for_each_day(read):
    head = "Date," + ",".join(f"{hour}:00" for hour in range(1, 25))
    days = [f"2024-01-1{day}," + ",".join(str(24 * (day - 3) + hour) for hour in range(24)) for day in (3, 4)]
    power = read("\n".join([head, *days]), unit="kW", step_minutes=60)
    assert power.to_list() == pytest.approx(range(48))
    assert power.index[0] == pd.Timestamp("2024-01-13")


def test_hours_numbered_from_one(read):
    power = read("Date,Hour,kW\n" + "".join(f"2024-01-13,{h},{h}\n" for h in range(1, 25)), step_minutes=60)
    assert (power["2024-01-13 00:00"], power["2024-01-13 23:00"]) == pytest.approx((1, 24))


def test_stamps_from_one_step_to_midnight_end_their_intervals(read):
    text = rows(pd.date_range("2024-01-13 00:15", periods=96, freq="15min"), range(96))
    with pytest.warns(InputWarning, match="stamps='start'"):
        assert read(text).index[0] == pd.Timestamp("2024-01-13 00:00")
    assert read(text, stamps="start").index[0] == pd.Timestamp("2024-01-13 00:15")


def test_leap_day(read):
    power = read(rows(pd.date_range("2024-02-28", "2024-03-01 23:00", freq="h"), range(72), "%d/%m/%Y %H:%M"))
    assert len(power) == 288
    assert power["2024-02-29 00:45"] == pytest.approx(24)


@pytest.mark.parametrize(
    ("zone", "day", "steps"),
    [
        ("Europe/Berlin", "2024-03-31", 92),
        ("Europe/Berlin", "2024-10-27", 100),
        ("Europe/London", "2023-10-29", 100),
        ("America/Denver", "2024-03-10", 92),
        ("America/Denver", "2024-11-03", 100),
        ("Australia/Sydney", "2024-04-07", 100),
    ],
)
@pytest.mark.parametrize(
    "form", ["bare", "offsets", "named", "newest first", "sorted", "ends", "ends on the old clock"]
)
def test_clock_changes_keep_every_reading(read, zone, day, steps, form):
    times = pd.date_range(day, periods=steps, freq="15min", tz=zone)
    assert f"{times[-1]:%H:%M}" == "23:45"
    values, step = np.arange(1.0, steps + 1), pd.Timedelta("15min")
    order = np.argsort(times.tz_localize(None), kind="stable")
    text = {
        "offsets": rows(times, values, "%Y-%m-%dT%H:%M%z"),
        "newest first": rows(times[::-1], values[::-1]),
        "sorted": rows(times[order], values[order]),
        "ends": rows(times + step, values),
        "ends on the old clock": rows(times.tz_localize(None) + step, values),
    }.get(form, rows(times, values))
    power = read(text, timezone=zone if form == "named" else None)
    assert power.to_list() == pytest.approx(values)
    assert list(power.index) == list(pd.date_range(day, periods=steps, freq="15min"))


def test_start_is_on_the_clock_of_its_own_season(read):
    times = pd.date_range("2024-03-30", "2024-04-02", freq="h", tz="Europe/Berlin")
    power = read(rows(times, times.hour), start="2024-04-01 06:00", days=0.125, step_minutes=60)
    assert power.to_list() == pytest.approx([6, 7, 8])
    assert power.index[0] == pd.Timestamp("2024-04-01 06:00")


def test_a_missing_hour_is_a_gap_where_the_clock_never_changes(read):
    times = pd.date_range("2024-03-31", periods=96, freq="15min")
    text = rows(times[times.hour != 2], [1] * 92)
    assert len(read(text, timezone="UTC")) == 96
    assert len(read(text.replace("03-31", "03-30"))) == 96
    with pytest.raises(InputError, match="skipped 2024-03-31 02:00"):
        read(rows(times, [1] * 96), timezone="Europe/Berlin")


def test_offsets_are_moved_to_a_named_zone(read):
    assert read(rows(layout="%FT%TZ"), timezone="Asia/Tokyo").index[0] == TIMES[0] + pd.Timedelta("9h")


def test_date_order_is_never_guessed_silently(read):
    one_day = rows(pd.date_range("2024-02-01", periods=4, freq="15min"), layout="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match="date_order='dmy' or date_order='mdy'"):
        read(one_day)
    assert read(one_day, date_order="mdy").index[0] == pd.Timestamp("2024-01-02")
    with pytest.warns(InputWarning, match="order mdy.*date_order"):
        power = read(rows(pd.date_range("2024-02-01", periods=48, freq="h"), range(48), "%m/%d/%Y %H:%M"))
    assert power.index[-1] == pd.Timestamp("2024-02-02 23:45")


def test_interleaved_registers(read):
    lines = ["Date;Time;Register;Volume;Unit"]
    for i, (time, value) in enumerate(zip(TIMES, KW, strict=True)):
        tariff = "Peak" if i < 2 else "Low"
        lines += [f"{time:%d/%m/%Y;%T};Import {tariff};{value / 4};kWh", f"{time:%d/%m/%Y;%T};Export {tariff};0;kWh"]
    text = "\n".join(lines).replace(".", ",")
    with pytest.raises(InputError, match="line 3.*filter='Register=Import'"):
        read(text)
    assert_reference(read(text, filter="Register=import"))
    assert read(text, filter={"Register": "Export"}).sum() == 0
    with pytest.raises(InputError, match="did you mean 'Import Low'"):
        read(text, filter={"Register": "Imprt Low"})


def test_running_totals(read):
    text = rows(pd.date_range("2024-01-13", periods=7, freq="15min"), 9000 + np.arange(7).cumsum(), head="time,kWh")
    with pytest.raises(InputError, match="cumulative=True or cumulative=False"):
        read(text)
    assert read(text, cumulative=True).to_list() == pytest.approx([4, 8, 12, 16, 20, 24])
    assert read(text.replace("9003", ""), cumulative=True).to_list() == pytest.approx([4, 10, 10, 16, 20, 24])
    with pytest.raises(InputError, match="line 4: the running total falls"):
        read(text.replace("9003", "3"), cumulative=True)


def test_ten_minutes_to_fifteen(read):
    text = rows(pd.date_range("2024-01-13", periods=3, freq="10min"), [3, 6, 12])
    assert read(text).to_list() == pytest.approx([4, 10])


def test_a_meter_that_changes_its_interval(read):
    times = pd.date_range("2024-01-13", periods=8, freq="h").append(
        pd.date_range("2024-01-13 08:00", periods=16, freq="15min")
    )
    assert read(rows(times, [4] * 8 + [1] * 16, head="time,kWh")).to_list() == pytest.approx([4] * 48)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([1, 5, 10, 15, 30, 60]), st.sampled_from([2.5, 5, 12, 15, 20, 60, 120]), st.integers(0, 2**32 - 1)
)
def test_energy_is_conserved(tmp_path_factory, interval, step, seed):
    energy = np.random.default_rng(seed).uniform(0, 900, 240 // interval).round(2)
    path = tmp_path_factory.mktemp("energy") / "meter.csv"
    path.write_text(rows(pd.date_range("2024-01-13", periods=len(energy), freq=f"{interval}min"), energy, head="t,Wh"))
    assert read_profile(path, step_minutes=step).sum() * step / 60 * 1e6 == pytest.approx(energy.sum())


@pytest.mark.parametrize("blank", ["", "n/a", "NaN", "-", "#DIV/0!", "-9999", None])
def test_a_short_gap_is_filled_and_reported(read, blank):
    times, values = pd.date_range("2024-01-13", periods=5, freq="15min"), [1, 2, blank, 6, 6]
    text = rows(times, values).replace("2024-01-13 00:30,None\n", "")
    with pytest.warns(InputWarning, match="filled 1 gap.*2024-01-13 00:30 to 2024-01-13 00:45"):
        assert read(text).to_list() == pytest.approx([1, 2, 4, 6, 6])


def test_a_long_gap_is_refused_by_date_unless_avoided(read):
    times = pd.date_range("2024-01-13", periods=48, freq="h").delete(range(10, 15))
    text = rows(times, times.hour)
    with pytest.raises(InputError, match="2024-01-13 10:00 to 2024-01-13 15:00.*max_gap_minutes"):
        read(text)
    assert len(read(text, start=dt.date(2024, 1, 14))) == 96
    assert read(text, max_gap_minutes=300)["2024-01-13 12:00"] == pytest.approx(12)


def test_blank_rows_past_the_last_reading_are_left_out(read):
    with pytest.warns(InputWarning, match="only from 2024-03-13 23:30 to 2024-03-14 00:30"):
        assert_reference(read(rows(pd.date_range(TIMES[0], periods=500, freq="15min"), KW + [""] * 496)))


def test_no_times_or_no_headings(read):
    assert read("kW\n1\n2\n", interval_minutes=30).to_list() == pytest.approx([1, 1, 2, 2])
    assert read("kW\n1,5\n2,5\n", interval_minutes=15).to_list() == pytest.approx([1.5, 2.5])
    assert_reference(read(rows(head=""), unit="kW", column=2))
    assert_reference(read(rows(head="time,671"), unit="kW", column="671"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows(head="time,Load"), {}, "states no unit; set unit"),
        (rows(head="time,PV 5 kW"), {}, "states no unit"),
        (rows(head="time,Q (kvar)"), {}, "kvar, which is not real power"),
        (rows(head="time,a,b", values=["1,2"] * 4), {}, "'a', 'b'; choose one with column"),
        (rows(head="time,a,a", values=["1,2"] * 4), {"column": "a"}, "column=2 or column=3"),
        (CLEAN, {"column": "Lod (kW)"}, r"did you mean 'Load \(kW\)'"),
        (CLEAN, {"column": "time"}, "holds the times"),
        (CLEAN, {"unit": "mW"}, "unit: 'mW' is not a known unit"),
        (CLEAN, {"step_minutes": 0}, "step_minutes: is 0"),
        (CLEAN, {"step_minutes": 120}, "less than one step"),
        (CLEAN, {"days": 1}, "runs past the data"),
        (CLEAN, {"days": 1e9}, "over the limit"),
        (CLEAN, {"start": "2023-01-01"}, "start 2023-01-01 00:00 is outside"),
        (CLEAN, {"timezone": "Europe/Berlim"}, "did you mean 'Europe/Berlin'"),
        (CLEAN, {"encoding": "nonsense"}, "cannot be read as nonsense"),
        (rows(values=['"1,234"'] * 4), {}, "decimal='comma' or decimal='point'"),
        (rows(values=["1.234", "980"] * 2, head="time;kW", sep=";"), {}, "decimals or thousands"),
        (rows(values=COMMAS), {}, "line 2: more cells than the 2 headings"),
        (CLEAN.replace("980.0", "inf"), {}, "line 4: 'inf'"),
        (CLEAN.replace("980.0", "9 80 kg"), {}, "line 4: '9 80 kg'"),
        (CLEAN.replace("0.25", '"0.25'), {}, "line 3: a quote opens"),
        (CLEAN.replace("03-14 00:00", "02-30 00:00"), {}, "line 4.*not a valid date"),
        (CLEAN.replace("23:45", "25:45"), {}, "line 3.*not a valid date or time"),
        (CLEAN.replace("2024-03-13 23:30", "yesterday"), {}, "line 2"),
        (CLEAN.replace("23:45", "23:30"), {}, "line 3.*another reading, on line 2"),
        ("time,kW\nnoon,1\nlater,2\n", {}, "line 2: 'noon' is not a date or time"),
        ("kW\n1\n2\n", {}, "interval_minutes"),
        ("", {}, "empty"),
        ("time,kW\n", {}, "no rows with numbers"),
        ("<html><table>", {}, "HTML"),
        (bytes(range(256)) * 4, {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "old or password-protected"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_CELLS", 3)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


@pytest.mark.parametrize(
    "cells", [lambda t: [t, None], lambda t: [t.date(), t.time()], lambda t: [f"{t:%F}", f"{t:%R}"]]
)
def test_workbooks(tmp_path, cells):
    book, path = openpyxl.Workbook(), tmp_path / "meter.xlsx"
    book.active.append(["Notes", 3])
    sheet = book.create_sheet("Readings")
    for row in (["Export"], ["From", "2024-03-13"], [], ["Date", "Time", "Load (kW)"]):
        sheet.append(row)
    for time, value in zip(TIMES.to_pydatetime(), [KW[0], "0,25", 980, KW[3]], strict=True):
        sheet.append([*cells(time), value])
    book.save(path)
    assert_reference(read_profile(path) * 1000)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="choose one with sheet"):
        read_profile(path)
    assert_reference(read_profile(path, sheet="readings") * 1000)


def command(*words):
    parser = argparse.ArgumentParser()
    profile.add_parser(parser.add_subparsers())
    args = parser.parse_args(["profile", *map(str, words)])
    return args.run(args)


def test_command(tmp_path, capsys):
    source, out = tmp_path / "meter.csv", tmp_path / "clean.csv"
    source.write_text(rows(values=[1, "", 3, 5], head="time,Load"))
    assert command(source, "--column", "Load", "--unit", "kW", "--step-minutes", 30, "--out", out) == 0
    written = "time,p_mw\n2024-03-13T23:30,0.0015\n2024-03-14T00:00,0.004\n"
    assert out.read_text() == written
    assert "filled 1 gap" in capsys.readouterr().err
    assert read_profile(out, step_minutes=30).to_list() == [0.0015, 0.004]
    with pytest.raises(InputError, match="set --unit"):
        command(source, "--out", out)
    with pytest.raises(InputError, match="the file being read"):
        command(out, "--out", out)
    with pytest.raises(InputError, match="COLUMN=VALUE"):
        command(source, "--filter", "Import", "--out", out)
    assert out.read_text() == written
