"""A monthly demand charge, as a cap on each month's imports for a plan, and as a surcharge by step for a bound.

No import is above its month's highest. So any surcharges that add up to no more than a month's charge take no more from
a plan than the charge does, and a bound that counts them in its place is valid. They are tightest when they are the
duals of the best cap.
"""

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.onebus.capacity_prices import NUDGE, least_net_costs
from mdop_lib.certified.onebus.connection import Connection
from mdop_lib.certified.onebus.energy_prices import energy_prices, step_hulls


def capped(grid: Connection, steps: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Steps of one design, in which an import above the month's cap pays the whole charge again.

    Such steps borrow no sun, so that offer is free to stand for these imports.
    """
    steps = steps.copy()
    steps["most_in"] = np.minimum(grid.most_in, caps[grid.month])
    steps["extra_sun"], steps["sun_price"] = grid.most_in - steps["most_in"], grid.price_above_cap
    steps["top_sun"] += steps["extra_sun"]
    return steps


def caps_and_surcharges(
    grid: Connection, rules: np.record, steps: np.ndarray, fleet: np.ndarray, capacity: float, initial: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the design of these steps: each month's cap at which a MW more saves just its charge, and the surcharges."""
    highest = min(grid.most_in.max(), rules.peak + steps["rating"][0])
    caps, move = np.full((2, len(grid.charge)), [[highest / 2], [highest / 4]])
    # The latest savings by step from a cap that was too low, and from one that was not.
    tight, loose = np.zeros((2, len(steps)))
    enough, was_low, repeats = np.full(len(caps), highest), np.zeros(len(caps), bool), np.zeros(len(caps))
    for _ in range(thresholds.CAP_ROUNDS):
        saved = _savings(grid, rules, capped(grid, steps, caps), fleet, capacity, initial)
        low = np.bincount(grid.month, saved) > grid.charge
        tight, loose = np.where(low[grid.month], saved, tight), np.where(low[grid.month], loose, saved)
        enough, repeats, was_low = np.where(low, enough, caps), np.where(low == was_low, repeats + 1, 0), low
        caps = np.clip(caps + np.where(low, move, -move), 0, highest)
        # Bisection, but a month whose neighbour has misled it keeps its stride until it turns.
        move = np.where(repeats >= thresholds.CAP_REPEATS, move, move / 2)
    over, under = np.bincount(grid.month, tight), np.bincount(grid.month, loose)
    share = np.divide(grid.charge - under, over - under, out=np.zeros(len(caps)), where=over > under)
    return enough, loose + share[grid.month] * (tight - loose)


def _savings(
    grid: Connection, rules: np.record, steps: np.ndarray, fleet: np.ndarray, capacity: float, initial: float
) -> np.ndarray:
    """What a MW more under the cap would save in each step: the worth of free power there, less the import's price."""
    steps["energy_price"] = energy_prices(step_hulls(rules, steps, fleet), capacity, initial)[:-1]
    sunnier, nudge = steps.copy(), NUDGE * rules.peak
    sunnier["sun"] += nudge
    with np.errstate(invalid="ignore"):  # a step that cannot run at all saves nothing
        worth = (least_net_costs(rules, steps, fleet) - least_net_costs(rules, sunnier, fleet)) / nudge
    return np.maximum(np.minimum(np.nan_to_num(worth, posinf=0), steps["penalty"]) - steps["import_price"], 0)
