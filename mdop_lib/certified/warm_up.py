"""`python -m` this module to compile the kernels now, and not in the first solve that needs them."""

import numpy as np
import pandas as pd

from mdop_lib.case import Case
from mdop_lib.case.schema import Spec
from mdop_lib.certified.bounds.cuts import hull_cut, path_cut
from mdop_lib.certified.busbar import Box, Busbar, Sizes
from mdop_lib.certified.heuristics.operation import Commitment, SharedStore, operate
from mdop_lib.certified.plant import Plant
from mdop_lib.solvers.program import Clock


def warm_up() -> None:
    """Call every kernel, on one generator and one battery for two steps."""
    fields = {
        "loads": [{"p_mw": 0.5}],
        "generator_types": [{"name": "G", "p_max_mw": 1}],
        "battery_types": [{"name": "B", "max_mva": 1, "energy_mwh": 1}],
        "sites": [{"generators": ["G"], "batteries": ["B"]}],
    }
    case = Case(Spec.model_validate(fields), pd.DataFrame(index=pd.date_range("2000", periods=2, freq="15min")))
    busbar, sizes = Busbar(Plant(case), 1e-3, np.zeros(2), np.zeros(0)), Sizes(np.zeros(0), np.ones(1), np.ones(1))
    (battery,) = busbar.plant.batteries
    store = SharedStore.of([(battery, 1.0, 1.0)])
    box = Box((1,), store.kind, sizes.totals / 2, sizes.totals)
    hull_cut(busbar, Clock(), box, sizes, battery)
    path_cut(busbar, Clock(), box, sizes, cells=2, timed=False)
    operate(busbar, Clock(), store, sizes.plants, Commitment(((0,), (1,)), 1), 2, None)


if __name__ == "__main__":
    warm_up()
