"""One made-up climate, written as each service writes its files."""

import json

import numpy as np
import pandas as pd

LATITUDE, LONGITUDE, ZONE = -19.2, -63.3, -4
WIND = 6.0


def climate(first="2019-03-20", hours=96, sampled=0.5, latitude=LATITUDE):
    """Hours from local midnight, with the light of a clear sky at `sampled` hours past each start."""
    local = pd.date_range(first, periods=hours, freq="h")
    day = local.dayofyear.to_numpy()
    season = 2 * np.pi * (day - 81) / 365
    minutes_early = 9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)
    angle = np.radians(15 * (local.hour.to_numpy() + sampled - ZONE + minutes_early / 60 - 12) + LONGITUDE)
    lean, north = np.radians(23.45) * np.sin(season), np.radians(latitude)
    height = np.maximum(np.sin(north) * np.sin(lean) + np.cos(north) * np.cos(lean) * np.cos(angle), 0)
    dni, dhi = 850 * height**0.4, 110 * height**0.5
    rows = pd.DataFrame({"ghi": dni * height + dhi, "dni": dni, "dhi": dhi, "air": 24.0, "wind": WIND}, local)
    return rows.round(1)


def in_utc(rows):
    return rows.set_axis(rows.index - pd.Timedelta(hours=ZONE))


def lines(head, rows, layout, foot=""):
    body = (layout.format(t=row.Index, r=row, end=row.Index.hour + 1) for row in rows.itertuples())
    return "\n".join([head, *body, foot])


def epw(rows, location="Espino,SC,BOL,made up,0", comment="none"):
    head = (
        f"LOCATION,{location},{LATITUDE},{LONGITUDE},{ZONE},0\nDESIGN CONDITIONS,0\nTYPICAL/EXTREME PERIODS,0\n"
        f"GROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,none\nCOMMENTS 2,{comment}\n"
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"
    )
    layout = (
        "{t.year},{t.month},{t.day},{end},60,?,{r.air},9,50,99000,0,0,0,{r.ghi},{r.dni},{r.dhi},0,0,0,0,90,{r.wind}"
    )
    return lines(head, rows, layout + ",0" * 13)


def pvgis_epw(rows):
    return epw(in_utc(rows), "unknown,-,unknown,ECMWF/ERA,unknown", "Irradiance Time Offset (h):-0.5")


def tmy3(rows):
    head = (
        f'999999,"ESPINO, EL",SC,{ZONE},{LATITUDE},{LONGITUDE},0\n'
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),Dry-bulb (C),Wspd (m/s)"
    )
    return lines(head, rows, "{t:%m/%d/%Y},{end:02}:00,{r.ghi},{r.dni},{r.dhi},{r.air},{r.wind}")


def nsrdb(rows, clock=ZONE):
    head = (
        "Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
        f"NSRDB,1,-,-,-,{LATITUDE},{LONGITUDE},{clock},0,{ZONE}\n"
        "Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature,Wind Speed"
    )
    return lines(head, rows, "{t.year},{t.month},{t.day},{t.hour},30,{r.ghi},{r.dni},{r.dhi},{r.air},{r.wind}")


def sam(rows):
    head = (
        f"Source,City,State,Country,lat,lon,tz,elev\nown,Espino,,Bolivia,{LATITUDE},{LONGITUDE},{ZONE},0.5\n"
        "Year,Month,Day,Hour,GHI,DNI,DHI,Tdry,Wspd"
    )
    return lines(head, rows, "{t.year},{t.month},{t.day},{t.hour},{r.ghi},{r.dni},{r.dhi},{r.air},{r.wind}")


PVGIS_SITE = f"Latitude (decimal degrees): {LATITUDE}\nLongitude (decimal degrees): {LONGITUDE}\nElevation (m): 0\n"
PVGIS_FOOT = "\nT2m: air temperature (degree Celsius)\n\nPVGIS"


def pvgis_typical(rows):
    months = "".join(f"{month},2019\n" for month in range(1, 13))
    head = f"{PVGIS_SITE}Irradiance Time Offset (h): 0.5\nmonth,year\n{months}time(UTC),T2m,G(h),Gb(n),Gd(h),WS10m"
    return lines(head, in_utc(rows), "{t:%Y%m%d:%H%M},{r.air},{r.ghi},{r.dni},{r.dhi},{r.wind}", PVGIS_FOOT)


def pvgis_hourly(rows, slope=0):
    head = f"{PVGIS_SITE}Radiation database:\tERA5\n\nSlope: {slope} deg.\ntime,Gb(i),Gd(i),Gr(i),T2m,WS10m,Int"
    rows = in_utc(rows).assign(beam=lambda r: (r.ghi - r.dhi).round(1))
    return lines(head, rows, "{t:%Y%m%d:%H}30,{r.beam},{r.dhi},0,{r.air},{r.wind},0", PVGIS_FOOT)


def pvgis_json(rows):
    names = {"ghi": "G(h)", "dni": "Gb(n)", "dhi": "Gd(h)", "air": "T2m", "wind": "WS10m"}
    hours = in_utc(rows).rename(columns=names).assign(**{"time(UTC)": lambda r: r.index.strftime("%Y%m%d:%H%M")})
    site = {"location": {"latitude": LATITUDE, "longitude": LONGITUDE, "elevation": 0}}
    outputs = {"months_selected": [], "tmy_hourly": hours.to_dict("records")}
    return json.dumps({"inputs": site, "outputs": outputs, "meta": {"inputs": {}}})


def pvwatts(rows, site=f"Lat (deg S):,{-LATITUDE}\nLong (deg W):,{-LONGITUDE}"):
    head = (
        f'PVWatts: Hourly PV Performance Data\nRequested Location:,Espino\nLocation:,"Lat, Lon: 1, 2"\n{site}\n\n'
        "Month,Day,Hour,Beam Irradiance (W/m^2),Diffuse Irradiance (W/m^2),Ambient Temperature (C),Wind Speed (m/s),"
        "Plane of Array Irradiance (W/m^2),Cell Temperature (C)"
    )
    layout = "{t.month},{t.day},{t.hour},{r.dni},{r.dhi},{r.air},{r.wind},1,60"
    return lines(head, rows, layout, "Totals, , ,1,1,1,1,1,1")


def nasa(rows, clock=" in LST", unit="Wh/m^2", factor=1):
    head = (
        f"-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates (month/day/year): 03/20/2019 through 03/23/2019{clock}\n"
        f"Location: Latitude  {LATITUDE}   Longitude {LONGITUDE}\n"
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 0.0 meters\nParameter(s):\n"
        f"ALLSKY_SFC_SW_DWN     Shortwave Downward Irradiance ({unit})\nT2M     Temperature at 2 Meters (C)\n"
        "-END HEADER-\nYEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M,WS2M,WS10M"
    )
    layout = "{t.year},{t.month},{t.day},{t.hour},{r.ghi},{r.air},1,{r.wind}"
    return lines(head, rows.assign(ghi=rows.ghi * factor), layout)


def nasa_json(rows):
    names = {"ghi": "ALLSKY_SFC_SW_DWN", "air": "T2M", "wind": "WS10M"}
    hours = in_utc(rows)[list(names)].rename(columns=names, index=lambda t: f"{t:%Y%m%d%H}")
    point = {"coordinates": [LONGITUDE, LATITUDE, 0]}
    answer = {"geometry": point, "properties": {"parameter": hours.to_dict()}, "header": {"time_standard": "UTC"}}
    return json.dumps(answer)


def plain(rows, head="time,GHI,DNI,DHI,Temperature,Wind speed"):
    return lines(head, rows, "{t:%Y-%m-%d %H:%M},{r.ghi},{r.dni},{r.dhi},{r.air},{r.wind}")
