"""What a weather file holds, before the case has supplied what it lacks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

HOUR = 3600
MAST_HEIGHT_M = 10.0  # the standard height of a wind measurement
NSRDB_WIND_HEIGHT_M = 2.0  # NSRDB, and so PVWatts, gives the wind that cools a panel


@dataclass(frozen=True)
class Contents:
    """Rows of weather under pvlib's names and units, and what the file says of its site and clock."""

    format: str
    rows: pd.DataFrame
    stamps: np.ndarray  # seconds from 1970 on the file's clock; each lies in its row's interval, often at the start
    place: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    clock_hours: float | None = None  # how far the stamps are ahead of UTC
    site_hours: float | None = None  # how far the site's standard time is, if the file states that apart
    sampled_hours: float | None = None  # how long after its stamp the light was sampled; None: it is a mean
    wind_height_m: float = MAST_HEIGHT_M
    plane_tilt: float | None = None  # of the plane on which `poa_global` falls
    typical: bool = False  # the stamps' year means nothing


def seconds_of(index: pd.Index) -> np.ndarray:
    return pd.DatetimeIndex(index).tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def place_name(*parts: object) -> str:
    """Town, region and country, less the fillers that stand for an unknown one."""
    words = (str(part).strip(' "') for part in parts)
    return ", ".join(word for word in words if word.lower() not in ("", "-", "unknown", "n/a", "none"))[:100]
