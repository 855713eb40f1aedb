"""Case files: good ones as editors save them, bad ones and their messages, and the profiles they draw on."""

import datetime as dt
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mdop_lib.errors import InputError
from mdop_lib.inputs.reader import load_case, make_case
from mdop_lib.io.text import InputWarning

ROOT = Path(__file__).parents[2]
CASE = """\
name: Île
network:
  base_kv: 4.16
  lines:
  - {from: a, to: b, r_ohm: 0.1, x_ohm: 0.2}
  - {from: b, to: c, r_ohm: 0.1, x_ohm: 0.2}
profiles: {file: load.csv}
loads:
- {bus: c, p_mw: 0.5, profile: town}
generator_types:
- name: D1
  p_max_mw: 1
  efficiency: 0.8
battery_types: [{name: B1, max_mva: 1, energy_mwh: 2}]
renewable_types: [{name: PV, max_mw: 1, profile: sun}]
sites:
- {bus: a, generators: [D1], batteries: [B1], renewables: [PV]}
"""
CSV = "time,town,sun\n2024-01-13T00:00,1,0\n2024-01-13T00:15,2,0.5\n2024-01-13T00:30,3,1\n2024-01-13T00:45,6,0.5\n"
FIELDS = {"loads": [{"p_mw": 2, "profile": "town"}], "sites": [{}]}


@pytest.fixture
def load(tmp_path):
    def saved(text=CASE, csv=CSV, files=None, **options):
        for name, content in ({"case.yaml": text, "load.csv": csv} | (files or {})).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(tmp_path / "case.yaml", **options)

    return saved


def with_profiles(section):
    return CASE.replace("{file: load.csv}", section)


def test_a_bundled_case_gives_its_file_exactly():
    with warnings.catch_warnings(action="error"):
        case = load_case("case1")
    stored = pd.read_csv(ROOT / "data/cases/slow.csv", index_col=0, parse_dates=True, float_precision="round_trip")
    assert case.profiles.equals(stored)
    with pytest.raises(InputError, match="bundled case: .*'case1'"):
        load_case("case11")


@pytest.mark.parametrize(("days", "steps"), [(None, 4), (1 / 32, 3), (0.0208, 2), (1e-9, 1), (np.float32(1 / 24), 4)])
def test_days_round_to_whole_steps(load, days, steps):
    assert load(days=days).steps == steps


@pytest.mark.parametrize("days", [0, -1, float("nan"), float("inf"), True, "3", 1e300])
def test_bad_days(load, days):
    with pytest.raises(InputError, match="days: "):
        load(days=days)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "text",
    [
        CASE.encode("utf-8-sig"),
        CASE.encode("utf-16"),
        CASE.encode("cp1252"),
        CASE.replace("Î", "I\u0302"),
        CASE.replace("\n", "\r\n"),
        CASE.replace("\n", "\r"),
        CASE.replace("\n  ", "\n\t"),
        CASE.replace("\n  efficiency", "\n\tefficiency"),
        CASE.replace(": ", ":\u00a0"),
        CASE.replace("bus: a", "bus: “a”"),
        f"```yaml\n---\n{CASE}```\n",
        CASE + "security:\neconomics:\n---\n",
        CASE.replace("0.8", "'8e-1'"),
        with_profiles("load.csv"),
        CASE.replace("- {from: a", "- &line {from: a").replace("c, r_ohm: 0.1, x_ohm: 0.2", "c, <<: *line"),
    ],
    ids=range(15),
)
def test_a_file_as_saved_reads_like_a_clean_one(load, text):
    assert load(text).spec == load().spec


@pytest.mark.parametrize("bus", ["010", "no", "1e7", "1:30", "1.10", "2024-01-01", "0x1F"])
def test_a_bus_keeps_its_spelling(load, bus):
    assert load(re.sub(r"\bc,", f"{bus},", CASE)).buses == ("a", "b", bus)


def test_numbers_read_as_people_mean_them(load):
    spec = load(CASE + "shed_penalty: 1e6\nload_scale: 010\nsecurity: {n_minus_1: yes}").spec
    assert (spec.shed_penalty, spec.load_scale, spec.security.n_minus_1) == (1e6, 10, True)


BOMB = "a0: &a0 [x, x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
LINE = "  - {{from: {}, to: {}, r_ohm: 1, x_ohm: 1}}\nprofiles:"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("efficiency: 0.8", "min_up_hour: 2", "line 13: generator_types.D1.min_up_hour: .*mean 'min_up_hours'"),
        ("0.8", "80", "line 13: generator_types.D1.efficiency: is 80, but must be at most 1.*write 0.8"),
        ("efficiency: 0.8", "p_min_mw: 2", r"line 11: .*p_min_mw \(2\) is above p_max_mw \(1\); lower"),
        ("efficiency: 0.8", "min_up_hours: 1:30", "line 13: .*write 1.5"),
        ("efficiency: 0.8", "p_max_mw: 2", "line 13: the key 'p_max_mw' is already given on line 12"),
        ("  p_max_mw: 1\n", "", "line 11: generator_types.D1.p_max_mw: missing; add it"),
        ("0.8", ".nan", "line 13: .*not a finite number"),
        ("0.8", "NaN", "line 13: .*not a finite number"),
        ("0.8", "true", "line 13: .*'true' is not a number"),
        ("0.8", "", "line 13: .*has no value"),
        ("p_mw: 0.5", "p_mw: 0,5", "line 9: .*decimal point"),
        ("p_mw: 0.5", "p_mw: 1e300", "line 9: loads.0.p_mw: beyond the limit"),
        ("profiles:", LINE.format("c", "a"), "line 7: network.lines.2: .*closes a loop"),
        ("profiles:", LINE.format("a", "a"), "line 7: .*closes a loop"),
        ("profiles:", LINE.format("x", "y"), "line 7: .*'x', 'y' form an island"),
        ("bus: c", "bus: C", "line 9: loads.0.bus: no line reaches bus 'C'.*did you mean 'c'"),
        ("bus: c, ", "", "line 9: loads.0.bus: missing"),
        ("[D1]", "[D2]", "line 17: sites.0.generators.0: 'D2' is not in generator_types.*'D1'"),
        ("[D1]", "[B1]", "'B1' is a battery type; list it under batteries"),
        ("[D1]", "D1", "line 17: .*not a list"),
        ("name: B1", "name: D1", "line 14: .*already names a generator type"),
        ("[D1]", "[], existing: [{type: D1, mw: 1}]", "existing.0.mw: does not apply to the generator"),
        ("[D1]", "[], existing: [{type: B1, mw: 1}]", "use mva and mwh"),
        ("[D1]", "[], existing: [{type: W}]", "no type is named 'W'"),
        ("[D1]", "[" + "D1, " * 2001 + "]", "limit of 2,000"),
        ("profile: town", "profile: towns", "line 9: loads.0.profile: no column 'towns'.*mean 'town'"),
        ("load.csv", "loads.csv", "line 7: profiles.file: .*no such file; did you mean 'load.csv'"),
        ("load.csv", "load.csv, units: kW", "line 7: profiles.units: .*mean 'unit'"),
        ("load.csv", "load.csv, columns: {twon: {unit: kW}}", "profiles.columns.twon: .*mean 'town'"),
        ("name: Île", "format: 2\nfuture: 1", "line 1: format: format 2 is newer.*upgrade"),
        ("name: Île", "start: 01/02/2024", "line 1: start: .*write it like"),
        ("name: Île", "start: 2024-02-30", "line 1: start: .*not a date"),
        ("name: Île", "start: 2025-01-01", "line 1: start: .*covers 2024-01-13 00:00 to 2024-01-13 01:00"),
        ("name: Île", "step_minutes: 0.001", "whole number of seconds"),
        ("name: Île", "name: !!python/name:os.getcwd", "line 1: the YAML tag"),
        ("name: Île", "name: &a [*a]", "line 1: the alias"),
        ("name: Île", "name: " + "[" * 50 + "]" * 50, "nested deeper"),
        ("name: Île", BOMB, "aliases expanded"),
        ("name: Île", "name: a\n---", "second YAML document"),
        ("profile: town}", "profile: town", "not valid YAML.*line 9"),
        (CASE, "", "empty"),
        (CASE, CSV, "not a case file"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_case_names_line_field_and_mend(load, old, new, message):
    assert old in CASE
    with pytest.raises(InputError, match=f"case.yaml.*{message}"):
        load(CASE.replace(old, new))


def test_one_slip_gives_one_message(load):
    for old, new in (("p_max_mw", "p_max"), ("loads:", "load:"), ("p_mw: 0.5", "p_mw: -1")):
        with pytest.raises(InputError) as caught:
            load(CASE.replace(old, new))
        assert "\n" not in str(caught.value)


def test_a_bare_feeder_says_what_is_left(load):
    with pytest.raises(InputError) as caught:
        load(CASE.split("generator_types")[0].replace("profiles:", "# profiles:"))
    assert [line.split(": ")[1] for line in str(caught.value).splitlines()] == ["sites", "profiles"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",2,", ",NaN,", "load.csv, line 3: NaN in 'town'"),
        (",2,", ",-2,", r"loads.0.profile: .*is -2 at 2024-01-13 00:15 \(line 3\)"),
        ("3,1", "3,-1", "renewable_types.PV.profile: .*may not be negative"),
        ("3,1", "3,870", "unit: W/kWp"),
        ("sun", "sun (kW)", "output per MW built"),
    ],
)
def test_bad_profiles(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(csv=CSV.replace(old, new))


def test_horizon_past_the_data(load):
    with pytest.raises(InputError, match="0.0416667 days from 2024-01-13 00:00.*2 days runs past the data"):
        load(days=2)


def test_gaps_in_a_case_are_filled_and_reported(load):
    with pytest.warns(InputWarning, match="filled 1 gap"):
        assert load(csv=CSV.replace(",2,", ",,")).profiles.town.iloc[1] == 2
    with pytest.warns(InputWarning, match="filled 1 gap"):
        assert load(with_profiles("{file: load.csv, max_gap_minutes: 15}"), CSV.replace(",2,", ",NaN,")).steps == 4


def test_start(load):
    assert load(CASE + "start: 2024-01-13 00:30").profiles.town.to_list() == [3, 6]
    assert load(CASE + "start: 2024-01-13", start=dt.datetime(2024, 1, 13, 0, 45)).profiles.town.to_list() == [6]


def test_profiles_follow_the_step(load):
    assert load(CASE + "step_minutes: 60").profiles.town.to_list() == [3]
    assert load(CASE + "step_minutes: 7.5").profiles.town.to_list() == [1, 1, 2, 2, 3, 3, 6, 6]


@pytest.mark.filterwarnings("ignore:.*has no times")
@pytest.mark.parametrize(
    ("csv", "town"),
    [
        ("time,town,sun\n2024-01-01T00:00,2,1", [2]),
        ("time,town,sun\n2024-01-01,2,1", [2]),
        ("time,town,sun\n2024-01-01 00:00,2,1\n2024-01-01 00:30,3,1", [2, 2, 3, 3]),
        ("time,town,sun\n23:45,2,1\n00:00,3,1", [2, 3]),
        ("hour,town,sun\n0,2,1\n1,3,1", [2] * 4 + [3] * 4),
        ("time,town,sun\n0,2,1\n1,3,1", [2, 3]),
        ("town,sun\n2,1\n,1\n4,1", [2, 3, 4]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*filled")
def test_short_handwritten_profiles(load, csv, town):
    assert load(csv=csv).profiles.town.to_list() == town


def test_columns_with_their_own_units(load):
    csv = "Island\ntime,Load,Yield\n2024-01-13 00:00,800,0\n2024-01-13 01:00,400,750\n"
    columns = "columns: {town: {column: Load, %s}, sun: {column: Yield, unit: W/kWp}}"
    for setting, peak in (("unit: kW", 0.8), ("normalize: true", 1), ("scale: 0.5", 400), ("unit: kWh", 0.8)):
        case = load(with_profiles(f"{{file: load.csv, {columns % setting}}}"), csv)
        assert case.profiles.town.to_list() == [peak] * 4 + [peak / 2] * 4
        assert case.profiles.sun.to_list() == [0] * 4 + [0.75] * 4


def test_a_stated_unit_is_used_and_reported(load):
    csv = CSV.replace("town", "Town [kW]")
    with pytest.warns(InputWarning, match="from kW to MW"):
        assert load(csv=csv).profiles.town.iloc[0] == 0.001
    assert load(with_profiles("{file: load.csv, unit: pu}"), csv).profiles.town.iloc[0] == 1


def test_several_files_meet_on_one_clock(load):
    files = {
        "meter.csv": "time;Volume\n2024-01-13T01:00+01:00;0,5\n2024-01-13T01:30+01:00;1\n",
        "sun.csv": "time,sun\n2024-01-12T23:00Z,0.1\n2024-01-13T00:00Z,0.2\n2024-01-13T01:00Z,0.3\n",
    }
    text = with_profiles("[{file: meter.csv, column: Volume, unit: MWh}, sun.csv]")
    with pytest.warns(InputWarning, match="kept 2024-01-13 01:00 to 2024-01-13 02:00"):
        assert load(text, files=files).profiles.to_dict("list") == {"town": [1, 1, 2, 2], "sun": [0.2] * 4}
    with pytest.raises(InputError, match="use files that overlap"):
        load(text, files=files | {"sun.csv": files["sun.csv"].replace("2024-01", "2019-06")})
    with pytest.raises(InputError, match="'sun' is in 'load.csv', 'sun.csv'"):
        load(with_profiles("[load.csv, sun.csv]"), files=files)


def test_overrides(load):
    changes = {"load_scale": np.float64(1.2), "generator_types.D1.linear_cost": 7, "security.n_minus_1": True}
    spec = load(overrides=changes | {"network.lines.*.limit_mva": 2, "network.lines.1.r_ohm": 3}).spec
    assert (spec.load_scale, spec.generator_types[0].linear_cost, spec.security.n_minus_1) == (1.2, 7, True)
    assert [(line.limit_mva, line.r_ohm) for line in spec.network.lines] == [(2, 0.1), (2, 3)]
    dotted = load(CASE.replace("D1", "D1.5"), overrides={"generator_types.D1.5.fixed_cost": 4})
    assert dotted.spec.generator_types[0].fixed_cost == 4


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("load_scal", 1, "did you mean 'load_scale'"),
        ("securty.n_minus_1", True, "did you mean 'security'"),
        ("generator_types.D9.linear_cost", 1, "no item 'D9'"),
        ("loads.3.p_mw", 1, "position from 0 to 0"),
        ("network.base_kv.x", 1, "single value"),
        ("load_scale", True, "yes-or-no"),
        ("generator_types.*.efficiency", 80, "at most 1"),
    ],
)
def test_bad_overrides(load, path, value, message):
    with pytest.raises(InputError, match=f"override '{re.escape(path)}'.*{message}"):
        load(overrides={path: value})


def test_make_case_from_a_frame():
    frame = pd.DataFrame({"town": [1, 2], "unused": ["a", "b"]})
    case = make_case(FIELDS | {"step_minutes": 30, "start": dt.date(2030, 5, 1)}, frame)
    assert case.load_p.tolist() == [[2, 4]]
    assert list(case.time) == [pd.Timestamp("2030-05-01 00:00"), pd.Timestamp("2030-05-01 00:30")]
    again = make_case(case.spec.model_dump(by_alias=True) | {"step_minutes": 15}, case.profiles)
    assert again.profiles.town.to_list() == [1, 1, 2, 2]
    autumn = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
    assert make_case(FIELDS, pd.DataFrame({"town": 1}, autumn)).steps == 100


def test_constant_loads_need_only_days():
    fields = {"loads": [{"bus": 1, "p_mw": 2}], "sites": [{"bus": 2}]}
    assert make_case(fields, days=0.5).load_p.sum() == 96
    assert make_case(fields, pd.DataFrame(index=range(3))).steps == 3


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"town": [1, np.nan]}), "NaN in row 1"),
        (pd.DataFrame({"town": [1, "x"]}), "x in row 1"),
        (pd.DataFrame({"Town": [1]}), "did you mean 'Town'"),
        (pd.DataFrame({"town": []}), "no rows"),
        (pd.DataFrame({"town": 1}, pd.to_datetime(["2024-01-02", "2024-01-01"])), "must rise"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(InputError, match=message):
        make_case(FIELDS, frame)


def test_the_manual_is_in_step_with_the_schema():
    page = (ROOT / "docs/case-format.md").read_text(encoding="utf-8")
    assert runpy.run_path(str(ROOT / "docs/render_fields.py"))["render"](page) == page, "run docs/render_fields.py"


def test_the_manual_example_loads(load):
    page = (ROOT / "docs/case-format.md").read_text(encoding="utf-8")
    case = load(re.search(r"```yaml\n(.*?)```", page, re.S)[1], re.search(r"```csv\n(.*?)```", page, re.S)[1])
    assert case.load_p.sum(axis=0).tolist() == pytest.approx([0.2] * 4 + [0.4] * 4)
