"""`python -m` this module to compile the controllers now, and not in the first long replay."""

import numpy as np
import pandas as pd

from mdop_lib.case.additions import UNIT_DESIGN
from mdop_lib.inputs.reader import make_case
from mdop_lib.planning.controllers.simulation import WORTH_COMPILING, Simulator


def warm_up() -> None:
    """Run both loops, on a lone generator."""
    fields = {
        "loads": [{"p_mw": 0.5, "profile": "load"}],
        "generator_types": [{"name": "G", "p_max_mw": 1}],
        "sites": [{"generators": ["G"]}],
    }
    case = make_case(fields, pd.DataFrame({"load": [1.0, 1.0]}))
    design = {name: np.full(1, float(name == "built")) for name in UNIT_DESIGN}
    for controller in ("load_following", "mpc"):
        Simulator(case, controller, 1.0, runs=WORTH_COMPILING).run(design)


if __name__ == "__main__":
    warm_up()
