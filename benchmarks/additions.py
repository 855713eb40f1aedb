"""One addition of each kind that a user may write, sized to the case's own peak load and fuel bill."""

from collections.abc import Callable

import numpy as np

import mdop_lib as mdop

LITRES_PER_MWH = 270  # of a usual diesel, for prices that are in step with the case's
TAX_SHARE = 0.5  # of the fuel's price: enough to change the design


def _peak(m: mdop.Model) -> float:
    return sum(load.p_mw for load in m.case.spec.loads)


def _diesel_price(m: mdop.Model) -> float:
    return LITRES_PER_MWH * m.case.spec.economics.fuel_price_per_litre


def fuel_tax(m: mdop.Model) -> None:
    """A price: half as much again on what the generators deliver."""
    tax = TAX_SHARE * _diesel_price(m) * m.hours
    m.running_cost("fuel_tax", lambda t: tax * sum(m.p[g, t] for g in m.generators))


def inertia(m: mdop.Model) -> None:
    """A rule within a step: in the evening, generators rated at a fifth of the peak are running."""
    wanted = m.series(0.2 * _peak(m) * m.case.time.hour.isin(range(18, 22)))
    m.every_step("inertia", lambda t: sum(g.type.p_max_mw * m.on[d, t] for d, g in m.generators.items()) >= wanted[t])


def river(m: mdop.Model) -> None:
    """A sized supply behind a yes-or-no choice: a turbine, which needs an intake. Its energy costs half of diesel's."""
    most, flow = 0.3 * _peak(m), m.series(0.6 + 0.3 * np.sin(2 * np.pi * m.case.time.month / 12))
    intake, turbine = m.design("intake", (0, 1), integer=True), m.design("turbine", (0, most), units="MW")
    hydro = m.variable("hydro", (0, most), units="MW")
    price = 0.15 * _diesel_price(m) * m.hours * m.case.steps  # for each MW, once for the intake and once as built
    m.once("needs_intake", lambda: turbine <= most * intake)
    m.every_step("river_flow", lambda t: hydro[t] <= flow[t] * turbine)
    m.supply("river", lambda t: hydro[t], m.buses[0])
    m.capital_cost("river_works", lambda: price * (most * intake + turbine))


def pump(m: mdop.Model) -> None:
    """A state: a pump keeps a tank from running dry, at whichever hours suit it. The tank holds half a day's use."""
    use = 0.03 * _peak(m)
    power = m.variable("pump", (0, 5 * use), units="MW")
    water = m.state("water", (0, 12 * use), units="MWh")
    m.every_step("water_balance", lambda t: water[t] == water[t - 1] + m.hours * (power[t] - use))
    m.supply("pumping", lambda t: -power[t], m.buses[0])


def strain(m: mdop.Model) -> None:
    """A square: the generators' joint output costs a fifth more when it is as high as the peak."""
    price = 0.2 * _diesel_price(m) * m.hours / _peak(m)
    m.running_cost("strain", lambda t: price * sum(m.p[g, t] for g in m.generators) ** 2)


ADDITIONS: dict[str, Callable[[mdop.Model], None]] = {f.__name__: f for f in (fuel_tax, inertia, river, pump, strain)}
NEED_A_GENERATOR = ("fuel_tax", "inertia", "strain")
