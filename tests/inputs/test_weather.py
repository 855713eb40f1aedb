"""PV and wind from weather files: every format gives the same output at the same hour."""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
import weather_files as files
import yaml
from weather_files import LATITUDE, LONGITUDE, climate

import mdop_lib as mdop
from mdop_lib import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.io.text.InputWarning")

ROWS = climate()
DAYS = pd.date_range("2023-03-21", periods=48, freq="h")
SITE = {"latitude": LATITUDE, "longitude": LONGITUDE}
RAMP = {"hub_height_m": 10, "power_curve": {2: 0, 12: 5, 25: 5}}  # 0.4 of its rating at 6 m/s


@pytest.fixture
def profiles(tmp_path):
    def make(text, plant=None, times=DAYS, days=None, **weather):
        path = tmp_path / "site.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        fields = {
            "step_minutes": 60,
            "weather": {"file": path, **weather},
            "loads": [{"p_mw": 1} | ({} if times is None else {"profile": "load"})],
            "renewable_types": [{"name": "plant", "max_mw": 1, **(plant or {"pv": {}})}],
            "sites": [{"renewables": ["plant"]}],
        }
        return mdop.make_case(fields, None if times is None else pd.DataFrame({"load": 1.0}, times), days).profiles

    return make


def resaved(text):
    """As a European spreadsheet saves it."""
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))
    return text.replace("\n", ";;\r\n").encode("utf-8-sig")


FORMATS = {
    "EPW": files.epw(ROWS),
    "EPW, saved again": resaved(files.epw(ROWS)),
    "EPW, in UTF-16": files.epw(ROWS).encode("utf-16"),
    "EPW, without the last fields": files.epw(ROWS).replace(",0,0,0\n2019", "\n2019"),
    "PVGIS EPW": files.pvgis_epw(ROWS),
    "TMY3": files.tmy3(ROWS),
    "TMY3, saved again": resaved(files.tmy3(ROWS)),
    "NSRDB": files.nsrdb(ROWS),
    "NSRDB, in UTC": files.nsrdb(files.in_utc(ROWS), clock=0),
    "SAM": files.sam(ROWS),
    "SAM, an NSRDB file saved again": resaved(files.nsrdb(ROWS)),
    "PVGIS, cut short": files.pvgis_typical(ROWS),
    "PVGIS, in capitals": files.pvgis_typical(ROWS).replace("G(h),Gb(n),Gd(h)", "G(H),GB(N),GD(H)"),
    "PVGIS, hourly": files.pvgis_hourly(ROWS),
    "PVGIS, hourly, saved again": resaved(files.pvgis_hourly(ROWS)),
    "PVGIS, JSON": files.pvgis_json(ROWS),
    "PVWatts": files.pvwatts(ROWS),
    "PVWatts, signed": files.pvwatts(ROWS, f'"Latitude (DD)","{LATITUDE}"\n"Longitude (DD)","{LONGITUDE}"'),
    "NASA POWER": files.nasa(ROWS),
    "NASA POWER, in UTC": files.nasa(files.in_utc(ROWS), " in UTC"),
    "NASA POWER, clock unstated": files.nasa(files.in_utc(ROWS), ""),
    "NASA POWER, in MJ": files.nasa(ROWS, unit="MJ/hr", factor=0.0036),
    "NASA POWER, JSON": files.nasa_json(ROWS),
}


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_output_at_the_same_hour(profiles, form):
    expected = profiles(FORMATS["EPW"]).plant
    with warnings.catch_warnings(record=True, action="always") as notes:
        found = profiles(FORMATS[form])
    assert list(found.index) == list(DAYS)
    assert found.plant.to_numpy() == pytest.approx(expected, abs=0.03)  # an hour's slip would be 0.2
    assert found.attrs["weather"].startswith(f"{form.split(',')[0]} weather for ")
    assert "19.20° S, 63.30° W" in found.attrs["weather"]
    clock, calendar = (str(note.message) for note in notes)
    assert "standard time of the weather's site, UTC-04:00" in clock and "by calendar day" in calendar
    wind = profiles(FORMATS[form], {"wind": RAMP}, wind_height_m=10).plant
    assert wind.to_numpy() == pytest.approx(0.4, abs=1e-4)


def test_an_epw_with_several_rows_to_the_hour(profiles):
    head, _, body = FORMATS["EPW"].partition("12/31\n")
    halves = [line.replace(",60,?", f",{minute},?") for line in body.splitlines() for minute in (30, 60)]
    with warnings.catch_warnings(record=True, action="always") as notes:
        found = profiles("\n".join([f"{head}12/31", *halves])).plant
    assert found.to_numpy() == pytest.approx(profiles(FORMATS["EPW"]).plant, abs=0.03)
    assert not any("repeat" in str(note.message) for note in notes)


def test_output_at_noon_is_as_worked_out_by_hand(profiles):
    """Flat panels under 900 W/m² of diffuse light, in air that brings the cells to 45 °C."""
    air = 45 - 900 * np.exp(-3.56 - 0.075 * files.WIND) - 0.9 * 3
    rows = ROWS.assign(ghi=900.0, dni=0.0, dhi=900.0, air=air)
    panels = {"tilt": 0, "losses": 0.1, "dc_ac_ratio": 1}
    assert profiles(files.epw(rows), {"pv": panels}).plant.iloc[12] == pytest.approx(0.9 * 0.92 * 0.9 * 0.96, rel=4e-3)
    assert profiles(files.epw(rows), {"pv": panels | {"dc_ac_ratio": 2}}).plant.max() == pytest.approx(0.5)


def test_panels_face_the_equator_at_the_latitude_unless_told(profiles):
    text = FORMATS["EPW"]
    default = profiles(text).plant
    assert default.equals(profiles(text, {"pv": {"tilt": -LATITUDE, "azimuth": 0}}).plant)
    with pytest.warns(InputWarning, match="face away from the sun"):
        assert profiles(text, {"pv": {"azimuth": 180}}).plant.sum() < 0.9 * default.sum()
    north = files.plain(climate(latitude=40))
    facing = profiles(north, {"pv": {"tilt": 40, "azimuth": 180}}, latitude=40, longitude=LONGITUDE).plant
    assert profiles(north, latitude=40, longitude=LONGITUDE).plant.equals(facing)
    assert profiles(text, {"pv": {"tilt": 60, "azimuth": 90}}).plant.idxmax().hour < 11


def test_a_real_typical_year_meets_a_leap_year(profiles):
    greensboro = (Path(pvlib.__file__).parent / "data" / "723170TYA.CSV").read_text()
    found = profiles(greensboro, times=pd.date_range("2023-07-01", "2024-06-30 23:00", freq="h"))
    assert 1300 < found.plant.sum() < 1480
    assert found.plant["2024-02-29"].to_list() == found.plant["2024-02-28"].to_list()
    assert found.attrs["weather"] == (
        "TMY3 weather for GREENSBORO PIEDMONT TRIAD INT, NC at 36.10° N, 79.95° W, a typical year, from site.txt."
    )


def test_a_year_of_utc_becomes_the_sites_own_year(profiles):
    year = climate("2018-12-31 20:00", 8760)
    found = profiles(files.pvgis_typical(year), times=None).plant
    assert (found.index[0], len(found)) == (pd.Timestamp("2019-01-01"), 8760)
    assert found["2019-03-21"].to_numpy() == pytest.approx(profiles(FORMATS["EPW"]).plant[:24], abs=1e-6)


@pytest.mark.parametrize(("zone", "later"), [("America/La_Paz", 0), ("America/Sao_Paulo", 1), ("UTC", 4)])
def test_the_loads_zone_or_the_sites_sets_the_hour(profiles, zone, later):
    expected = profiles(FORMATS["EPW"]).plant.to_numpy()[: 48 - later]
    assert profiles(FORMATS["PVGIS, JSON"], times=DAYS.tz_localize(zone)).plant[later:].to_numpy() == pytest.approx(
        expected
    )
    assert profiles(FORMATS["PVGIS, JSON"], timezone=zone).plant[later:].to_numpy() == pytest.approx(expected)


def test_the_case_gives_what_a_table_lacks(profiles):
    expected = profiles(FORMATS["EPW"]).plant.to_numpy()
    with pytest.raises(InputError, match="set `latitude` and `longitude` under weather"):
        profiles(files.plain(ROWS), timezone="-04:00")
    for text, settings in [
        (files.plain(ROWS), {}),
        (files.plain(ROWS), {"timezone": "America/La_Paz"}),
        (files.plain(files.in_utc(ROWS)), {}),
        (files.plain(files.in_utc(ROWS)), {"timezone": "America/La_Paz", "utc_offset_hours": 0}),
        (files.plain(ROWS.assign(air=75.2, wind=21.6), "time,GHI,DNI,DHI,Temp (°F),Wind (km/h)"), {}),
    ]:
        assert profiles(text, **SITE, **settings).plant.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "settings", "note"),
    [
        (files.epw(files.in_utc(ROWS)), {}, r"hours after the sun's.*`utc_offset_hours: 0`"),
        (FORMATS["EPW"], {"longitude": -LONGITUDE}, "check the longitude and its sign"),
        (files.plain(ROWS / 1000), SITE, "never above .* another unit"),
        (files.plain(ROWS, "time,GHI,DNI,DHI,a,b"), SITE, "no air temperature"),
        (files.pvgis_hourly(ROWS, slope=20), {}, "taken to lie in that plane"),
        (files.epw(ROWS.mask(ROWS.index.to_series() == "2019-03-21 12:00", 9999, axis=0)), {}, "filled 1 gap"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_doubts_are_voiced(profiles, text, settings, note):
    with pytest.warns(InputWarning, match=note):
        profiles(text, **settings)


def test_wind_by_height_density_and_cut_out(profiles):
    def output(wind, rows=ROWS, **weather):
        return profiles(files.epw(rows), {"wind": wind}, **weather).plant.iloc[0]

    assert output(RAMP | {"hub_height_m": 40, "shear": 0.25}) == pytest.approx((6 * 4**0.25 - 2) / 10)
    assert output(RAMP | {"losses": 0.1}) == pytest.approx(0.36)
    assert output(RAMP, elevation_m=3000) == pytest.approx((6 * (0.9091 / 1.225) ** (1 / 3) - 2) / 10, rel=1e-3)
    assert output(RAMP, ROWS.assign(wind=26.0), elevation_m=3000) == 0
    assert output({"hub_height_m": 60, "turbine": "e-53/800", "shear": 0}) == pytest.approx(141 / 800)
    with pytest.warns(InputWarning, match="ends at 5 m/s"):
        assert output(RAMP | {"power_curve": [[2, 0], [5, 1]]}) == 0
    assert profiles(FORMATS["NSRDB"], {"wind": RAMP}).plant.iloc[0] == pytest.approx((6 * 5 ** (1 / 7) - 2) / 10)


@pytest.mark.parametrize(
    ("text", "plant", "message"),
    [
        ("", None, "weather.file: .*empty"),
        ("time,kW\n2024-01-01 00:00,1\n", None, "no sunlight or wind among the columns 'time', 'kW'"),
        (FORMATS["EPW"].replace("2019,3,21,5,", "2019,3,xx,5,"), None, "not a readable EPW file"),
        (FORMATS["EPW"].partition("2019")[0], None, "EPW|no rows"),
        (FORMATS["EPW"].replace(str(LATITUDE), "-192"), None, "-192 as its latitude"),
        (FORMATS["PVGIS, JSON"][:-9], None, "not a readable PVGIS JSON"),
        (FORMATS["PVGIS, JSON"].replace(str(LATITUDE), '"n/a"'), None, "not a readable PVGIS JSON"),
        (FORMATS["NSRDB"].replace(",24.0,", ",warm,", 1), None, "line 4: 'warm'"),
        (files.nasa(ROWS.iloc[::24]), None, "24 hours apart"),
        (files.epw(ROWS.drop(ROWS.index[30:40])), None, "no readings from 2023-03-21 06:00"),
        (files.epw(climate("2019-07-01")), None, "has no day of 2023-03-21"),
        (files.pvgis_hourly(ROWS, slope=20), {"pv": {"tilt": 30}}, "one tilted plane only"),
        (FORMATS["SAM"].replace("Wspd", "RH"), {"wind": RAMP}, "plant.wind: .*no wind speed"),
        (FORMATS["EPW"], {"wind": {"hub_height_m": 60, "turbine": "E53/800"}}, "did you mean 'E-53/800'"),
        (FORMATS["EPW"], {"wind": {"hub_height_m": 20, "turbine": "E-53/800"}}, "reach the ground"),
        (FORMATS["EPW"], {"wind": {"hub_height_m": 20}}, "either a turbine"),
        (FORMATS["EPW"], {"wind": RAMP | {"power_curve": [[5, 1], [3, 0]]}}, "rising wind speeds"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(profiles, text, plant, message):
    with pytest.raises(InputError, match=message):
        profiles(text, plant)


def test_the_extra_is_named_when_it_is_missing(profiles, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib.iotools", None)
    with pytest.raises(InputError, match="'weather' extra"):
        profiles(FORMATS["EPW"])


def test_the_manuals_case_solves_and_is_rebuilt_from_its_own_parts(tmp_path):
    page = (Path(__file__).parents[2] / "docs/weather.md").read_text(encoding="utf-8")
    text = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "case.yaml").write_text(text)
    (tmp_path / "site.epw").write_text(FORMATS["EPW"])
    pd.DataFrame({"demand": 20.0}, DAYS.rename("time")).to_csv(tmp_path / "meter.csv")
    case = mdop.load_case(tmp_path / "case.yaml", days=0.5)
    plan = mdop.solve(case, "monolithic")
    assert plan.renewable_p.sum() > 0 and mdop.audit(case, plan).ok
    again = mdop.make_case(case.spec.model_dump(by_alias=True), case.profiles)
    assert again.profiles.equals(case.profiles) and again.profiles.attrs == case.profiles.attrs
    fields = yaml.safe_load(text)
    with pytest.raises(InputError, match="add `weather: {file: ...}`"):
        mdop.make_case(fields | {"weather": None}, case.profiles[["demand"]])
    with pytest.raises(InputError, match="a profile is called 'PV' too"):
        mdop.make_case(fields | {"loads": [{"p_mw": 1, "profile": "PV"}]}, case.profiles)
    with pytest.raises(InputError, match="weather file, not a profile; .*`weather: {file: site.epw}`"):
        mdop.read_profile(tmp_path / "site.epw")
