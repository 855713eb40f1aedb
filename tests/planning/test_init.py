"""`mdop init`: a first case from a meter and the weather."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdop_lib as mdop
from mdop_lib.cli import main
from mdop_lib.plans.advice import advice

EXAMPLES = Path(__file__).parents[2] / "data/examples"
pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def meter(first="2023-03-01", last="2023-03-03 23:00", peak=20, without=(), name="meter.csv", tz=None):
    """Hourly kW that rise through each day to `peak`, less the rows in the spans `without`."""
    time = pd.date_range(first, last, freq="h", name="Time", tz=tz)
    load = pd.Series(peak * (time.hour + 1) / 24, time, name="Load")
    for begin, end in without:
        load = load.drop(load[begin:end].index)
    load.to_csv(name)
    return name


def test_three_commands_lead_from_a_meter_to_a_report(capsys):
    files = ["--load", str(EXAMPLES / "meter.csv"), "--unit", "kW", "--weather", str(EXAMPLES / "weather.csv")]
    assert main(["init", "my village", *files]) == 0
    assert "mdop solve 'my village/case.yaml' --gap 0.01" in capsys.readouterr().out
    Path("my village").rename("moved")
    assert main(["solve", "moved/case.yaml", "--gap", "0.01", "--out", "plan.nc", "--quiet"]) == 0
    assert main(["report", "moved/case.yaml", "plan.nc", "--out", "report.html"]) == 0
    case, plan = mdop.load_case("moved/case.yaml"), mdop.load_plan("plan.nc")
    assert (case.days, plan.status, plan.shed_p.sum(), advice(case, plan)) == (365, "optimal", 0, [])
    assert plan.renewable_mw.item() > 0 and plan.battery_mwh.item() > 0
    assert "NOT QUOTES" in Path("moved/case.yaml").read_text() and "my village" in Path("report.html").read_text()


def test_with_no_arguments_it_gives_an_example():
    assert main(["init"]) == 0
    case = mdop.load_case("example/case.yaml")
    assert case.days == 365 and case.warnings == () and case.profiles["sun"].max() > 0.5
    assert case.load_p == pytest.approx(mdop.load_case("village", 365).load_p, abs=1e-6)


@pytest.mark.parametrize("peak", [0.4, 23, 1800, 60_000])
def test_the_catalogue_is_scaled_to_the_load(peak):
    case = mdop.load_case(mdop.init_case("site", meter(peak=peak), unit="kW"))
    small, large = (each.p_max_mw * 1000 for each in case.spec.generator_types)
    assert case.load_p.max() == pytest.approx(peak / 1000) and case.warnings == ()
    assert small < peak < large / 1.1 < 1.4 * peak


def test_what_is_commented_out_can_be_restored():
    file = mdop.init_case("site", meter(), unit="kW")
    text = re.sub(
        r"# (?=(weather|project|renewable\w+|existing|dump_load_kw|- name|  (?!fuel_curve)\w+):)", "", file.read_text()
    )
    file.write_text(text.replace("site.epw", (EXAMPLES / "weather.csv").as_posix()))
    case = mdop.load_case(file)
    assert case.profiles["PV"].max() > 0.3 and case.spec.sites[0].dump_load_mw and case.spec.sites[0].existing
    assert case.spec.project.build_years == (1, 6, 11)


@pytest.mark.parametrize(
    ("first", "last", "without", "start", "days"),
    [
        ("2021-05-01", "2024-02-01", [], "2023-01-01", 365),
        ("2021-05-01", "2024-02-01", [("2023-06-01", "2023-06-03")], "2022-01-01", 365),
        ("2022-05-01 07:00", "2023-08-01 09:00", [], "2022-08-01", 365),
        ("2022-05-01 07:00", "2023-05-01 06:00", [("2022-06-01 13:00", "2022-06-01 14:00")], "2022-05-01 07:00", 365),
        ("2023-03-01", "2023-03-20", [("2023-03-05", "2023-03-06")], "2023-03-07", 13),
    ],
)
def test_it_takes_a_whole_year_where_there_is_one(first, last, without, start, days, recwarn):
    case = mdop.load_case(mdop.init_case("site", meter(first, last, without=without), unit="kW"))
    assert (case.time[0], case.days) == (pd.Timestamp(start), days)
    assert any("only 13 days" in str(each.message) and "max_gap" in str(each.message) for each in recwarn) == (
        days < 365
    )
    assert mdop.load_case("site/case.yaml", days=2).days == 2


@pytest.mark.parametrize(
    ("options", "start", "days"),
    [
        ({"start": "2022-07-01"}, "2022-07-01", 365),
        ({"start": "2023-07-01"}, "2023-07-01", 31),
        ({"days": 7}, "2022-05-01", 7),
    ],
)
def test_another_stretch_can_be_chosen(options, start, days):
    case = mdop.load_case(mdop.init_case("site", meter("2022-05-01", "2023-07-31 23:00"), unit="kW", **options))
    assert (case.time[0], case.days) == (pd.Timestamp(start), days)


def test_a_meter_on_utc_meets_the_sun_at_the_right_hour():
    file = mdop.init_case("site", meter(tz="UTC"), unit="kW", weather=EXAMPLES / "weather.csv")
    sun = mdop.load_case(file).profiles["PV"]
    assert np.average(sun.index.hour + 0.5, weights=sun) == pytest.approx(12 + 80 / 15, abs=0.6)  # at 80° west


def test_reading_options_and_odd_names_reach_the_case():
    rows = [f"03/04/2023 {h}:00;{kind};{h - 1},5;7" for h in range(24) for kind in ("In: #1", "Out")]
    Path("compteur #1: été.csv").write_text("\n".join(["When;Register;no;Other", *rows]), encoding="utf-8")
    options = ["--column", "no", "--filter", "Register=In: #1", "--date-order", "dmy", "--clip-negative"]
    assert main(["init", "yes: {no}", "--load", "compteur #1: été.csv", "--unit", "kWh", *options]) == 0
    case = mdop.load_case("yes: {no}/case.yaml")
    assert (case.name, case.time[0].month) == ("yes: {no}", 4)
    assert 1000 * case.load_p[0, :3] == pytest.approx([0, 0.5, 1.5])


def test_nothing_is_overwritten():
    Path("site").mkdir()
    Path("site/meter.csv").write_text("another")
    file = mdop.init_case("site", meter(), unit="kW")
    before = {each.name: each.read_bytes() for each in Path("site").iterdir()}
    assert before["meter.csv"] == b"another" and mdop.load_case(file).days == 3
    with pytest.raises(mdop.InputError, match="case.yaml: exists already"):
        mdop.init_case("site", meter(peak=5), unit="kW")
    assert {each.name: each.read_bytes() for each in Path("site").iterdir()} == before
    mdop.init_case(".", "meter.csv", unit="kW")
    assert sorted(each.name for each in Path().iterdir()) == ["case.yaml", "meter.csv", "site"]


@pytest.mark.parametrize(
    ("arguments", "fields", "message"),
    [
        ("site --load meter.csv", {}, "--unit"),
        ("site --load metre.csv", {}, "no such file; did you mean 'meter.csv'"),
        ("site --load meter.csv --unit pu", {}, "a load in pu has no size"),
        ("site --unit kW", {}, "--unit: needs a file; name one with --load"),
        ("site --load meter.csv --unit kW --weather none.epw", {}, "error: none.epw: no such file"),
        ("site --load meter.csv --unit kW --weather meter.csv", {}, "error: meter.csv"),
        ("site --load meter.csv --unit kW", {"peak": 0}, "every reading is zero"),
        ("site --load meter.csv --unit kW", {"peak": -5}, "--clip-negative"),
        ("site --load meter.csv --unit kW", {"last": "2023-03-01 09:00"}, "no whole day"),
        ("meter.csv --load meter.csv --unit kW", {}, "cannot make this folder"),
    ],
)
def test_bad_input_writes_nothing(arguments, fields, message, capsys):
    meter(**fields)
    assert main(["init", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [each.name for each in Path().iterdir()] == ["meter.csv"]
