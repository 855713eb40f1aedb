"""`python -m` this module to compile the kernels now, and not in the first solve that needs them."""

import numpy as np
import pandas as pd

from mdop_lib.certified.bounds.cuts import hull_cut, path_cut
from mdop_lib.certified.heuristics.operation import Commitment, Store, operate
from mdop_lib.certified.onebus.commitment import up_to
from mdop_lib.certified.onebus.model import Box, Busbar, Sizes
from mdop_lib.inputs.reader import make_case
from mdop_lib.solvers.program import Clock


def warm_up() -> None:
    """Call every kernel, on one set and one battery for two steps."""
    fields = {
        "loads": [{"p_mw": 0.5, "profile": "load"}],
        "generator_types": [{"name": "G", "p_max_mw": 1}],
        "battery_types": [{"name": "B", "max_mva": 1, "energy_mwh": 1}],
        "sites": [{"generators": ["G"], "batteries": ["B"]}],
    }
    busbar = Busbar(make_case(fields, pd.DataFrame({"load": [1.0, 1.0]})), 1e-3, np.ones(2))
    (battery,), sizes, sets = busbar.batteries, Sizes(np.zeros(0), np.ones(1), np.ones(1)), (1,)
    store, graph = Store.of([(battery, 1.0, 1.0)]), busbar.generators.relaxed_graph(sets, timed=False)
    box = Box(sets, store.traits, sizes.totals / 2, sizes.totals)
    hull_cut(busbar, Clock(), box, sizes, battery)
    path_cut(busbar, Clock(), box, sizes, graph, cells=2)
    operate(busbar, Clock(), store, sizes.plants, Commitment(up_to(sets), graph, 1), 2, None)


if __name__ == "__main__":
    warm_up()
