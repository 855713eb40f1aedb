"""Equipment and sites to start from: the paper's diesels and battery, scaled to a feeder and spread along it."""

import math
from typing import Any

import numpy as np

from mdop_lib.inputs.feeders.imported import THREE_PHASES, ImportedFeeder

DIESELS = {"D1": (200, 6, 35, 50), "D2": (300, 3, 10, 20), "D3": (350, 2, 5, 10)}  # fixed, no-load, linear, quadratic
DELIVERED_MW, REACTIVE_MVAR = 0.5, 0.375  # of one unscaled diesel
GENERATOR_SITES, BATTERY_SITES = 4, 2


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def example_equipment(grid: ImportedFeeder, base_kv: float) -> dict[str, Any]:
    """Four diesels together deliver the nominal load. Prices per MW stay those of the paper."""
    load = sum(x.s for x in grid.loads)
    scale = max(load.real / DELIVERED_MW, abs(load.imag) / REACTIVE_MVAR, 1e-6) / GENERATOR_SITES
    unit = 10.0 ** (math.floor(math.log10(scale)) - 1)
    scale = math.ceil(scale / unit - 1e-9) * unit

    def scaled(**values: float) -> dict[str, float]:
        return {key: rounded(value * scale) for key, value in values.items()}

    generators = [
        {"name": name}
        | scaled(fixed_cost=fixed, no_load_cost=no_load)
        | {"linear_cost": linear, "quadratic_cost": rounded(quadratic / scale), "efficiency": 0.5}
        | scaled(p_min_mw=0.3, p_max_mw=1, q_min_mvar=-REACTIVE_MVAR, q_max_mvar=REACTIVE_MVAR)
        | scaled(ramp_up_mw_per_hour=0.8, ramp_down_mw_per_hour=0.8)
        | {"min_up_hours": 1, "min_down_hours": 1}
        for name, (fixed, no_load, linear, quadratic) in DIESELS.items()
    ]
    battery = {"name": "B1", **scaled(fixed_cost=100), "cost_per_mva": 300, **scaled(max_mva=1, energy_mwh=2)}
    return {
        "cost_period_minutes": 15,
        "generator_types": generators,
        "battery_types": [battery | {"charge_efficiency": 0.8, "discharge_efficiency": 0.7}],
        "sites": [
            *(
                {"bus": b, "generators": list(DIESELS), "max_generators": 1}
                for b in _spread(grid, base_kv, GENERATOR_SITES)
            ),
            *({"bus": b, "batteries": ["B1"]} for b in _spread(grid, base_kv, BATTERY_SITES)),
        ],
    }


def _spread(grid: ImportedFeeder, base_kv: float, count: int) -> list[str]:
    """Walk the three-phase trunk depth first, cut its load into equal shares, and take the bus amid each share."""
    host = {grid.sources[0]: grid.sources[0]}  # the trunk bus that feeds each bus
    for branch in grid.branches:
        on_trunk = branch.phases == THREE_PHASES and host[branch.a] == branch.a and grid.kv[branch.b] > 0.9 * base_kv
        host[branch.b] = branch.b if on_trunk else host[branch.a]
    weight = dict.fromkeys(host.values(), 0.0)
    for load in grid.loads:
        weight[host[load.bus]] += load.s.real
    passed, trunk = np.cumsum(list(weight.values())), list(weight)
    return [trunk[i] for i in np.searchsorted(passed, (np.arange(count) + 0.5) / count * passed[-1])]
