"""A dump load burns surplus power, such as a diesel's lowest output above the load. It is an added plain variable."""

import numpy as np

from mdop_lib.case.additions import AddedVariable, Additions, Supply
from mdop_lib.case.schema import Spec

DUMP = "dump_load_p"


def dump_loads(spec: Spec, buses: tuple[str, ...]) -> Additions:
    ratings: dict[str, float] = {}
    for site in (site for site in spec.sites if site.dump_load_mw):
        ratings[site.bus] = ratings.get(site.bus, 0) + site.dump_load_mw
    if not ratings:
        return Additions()
    most = np.array(list(ratings.values()))
    return Additions(
        variables={DUMP: AddedVariable("plain", "dump_load", tuple(ratings), 0 * most, most, 0.0, False, "MW")},
        supplies=[Supply(DUMP, buses.index(bus), "p", place, sign=-1) for place, bus in enumerate(ratings)],
    )
