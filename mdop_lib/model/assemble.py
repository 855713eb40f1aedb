"""The model of a case: the paper's equations, the devices, a form, and what the user has added."""

from mdop_lib.model import paper
from mdop_lib.model.compile.replay import replay
from mdop_lib.model.declare import Model
from mdop_lib.model.devices.battery_capacity import battery_capacity
from mdop_lib.model.devices.battery_wear import battery_wear
from mdop_lib.model.devices.exact_battery import exact_battery
from mdop_lib.model.devices.renewables import renewables
from mdop_lib.model.devices.reserves import reserves
from mdop_lib.model.devices.start_costs import start_costs
from mdop_lib.model.strengthened import FORMS

DEVICES = (start_costs, battery_capacity, battery_wear, renewables, reserves)
SLACK_REACH = 10  # times the greatest flow: a bound on the elastic slack that a useful schedule never comes near


def assemble(m: Model) -> Model:
    paper.equations(m)
    for device in DEVICES:
        device(m)
    FORMS[m.system.form](m)
    if m.system.exact_battery:
        exact_battery(m)
    replay(m.case.additions, m)
    if m.system.elastic:
        _elastic(m)
    return m


def _elastic(m: Model) -> None:
    """A priced `slack` eases the rows that a poor commitment can break, and so shows where to repair it."""
    slack = m.variable("slack", lambda _: (0, SLACK_REACH * m.reach + m.case.spec.security.reserve_mw), [0])
    m.every_step("slack_sign", lambda t: slack[0, t] >= 0)
    m.every_step("output_sign", lambda d, t: m.p[d, t] >= 0, m.generators)
    for d, generator in m.generators.items():
        t = generator.type
        forced = {"eq4d_low": t.p_min_mw > 0, "eq4e_low": t.q_min_mvar > 0, "eq4e_high": t.q_max_mvar < 0}
        m.soft |= {(name, d) for name in forced if forced[name]}
