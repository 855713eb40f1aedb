"""A user's own lines 2 and 6 of Algorithm 1, written from public names alone."""

import numpy as np
import pandas as pd
import pytest
from support import allowance, battery, busbar, diesel, near, random_case, solar, solve

import mdop_lib as mdop

STORED = ("charge", "B@busbar", 0)


class Fixed:
    def __init__(self, cost):
        self.cost, self.seen = cost, []

    def start(self, boundary):
        return self.revise(boundary, None)

    def revise(self, boundary, old):
        self.seen.append((boundary, old))
        return self.cost


class Printed:
    def start(self, boundary):
        return mdop.StateCost(boundary.duals)

    def revise(self, boundary, old):
        return mdop.StateCost(boundary.duals)


class ADMM:
    def __init__(self, rho):
        self.rho, self.offered = rho, {}

    def start(self, boundary):
        return mdop.StateCost(boundary.duals, self.rho, boundary.state)

    def revise(self, boundary, old):
        offered = self.offered.get(boundary.stage, boundary.state)
        wanted, self.offered[boundary.stage + 1] = boundary.respond(mdop.StateCost(-old.price, self.rho, offered))
        return mdop.StateCost(old.price + self.rho * (offered - wanted), self.rho, wanted)


def one(part, value):
    return pd.Series({part: value})


def two_hours(**generator):
    """A MWh costs 10 in either hour, and the second needs 0.8."""
    return busbar([0, 0.8], [diesel(linear_cost=10, **generator)], [battery()], existing=["G", "B"])


@pytest.mark.seeds(1, 2, 5)
def test_the_paper_s_update_written_by_a_user_gives_the_same_passes(seed):
    case, options = random_case(seed, steps=6, history=2, most_generators=2), {"stages": 3, "iterations": 3}
    own, built_in = (solve(case, "mpc", update=update, gap=1e-3, **options) for update in (Printed(), "prices"))
    assert own.pass_cost.values == near(built_in.pass_cost.values, allowance(case, own.cost))
    assert own.attrs["update"] == "Printed"


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
@pytest.mark.parametrize("generator", [{}, {"no_load_cost": 0.01, "p_min_mw": 0.1}])
def test_a_stage_pays_the_square(solver, generator):
    """At a price of -6, a MWh stored costs 4 more than it earns. So the stage stops 4 / 20 short of the target."""
    update = Fixed(mdop.StateCost(one(STORED, -6), one(STORED, 20), one(STORED, 0.5)))
    plan = solve(two_hours(**generator), "mpc", stages=2, iterations=2, update=update, keep="last", solver=solver)
    assert plan.battery_energy.values[0, 0] == near(0.3, 5e-3)
    assert plan.dual_battery_energy.values[:, 0, 0] == near([-6, -6])
    (first, _), (second, old) = update.seen
    assert (first.stage, second.stage, second.state[STORED]) == (1, 1, near(0.3, 5e-3))
    assert second.duals[STORED] == near(-10, 1e-2)
    assert [x[STORED] for x in old] == [-6, 20, 0.5] and old.weight.sum() == 20


def test_a_square_on_what_is_built_decides_a_whole_unit():
    case = busbar([0.5, 0.5], [diesel(fixed_cost=1), diesel("H", fixed_cost=5)])
    spare = ("built", "H@busbar", 0)
    for weight, built in ((7, [1, 0]), (9, [0, 1])):  # H costs 4 more than G, and leaving it out weight / 2
        update = Fixed(mdop.StateCost(0, one(spare, weight), one(spare, 1)))
        assert solve(case, "mpc", stages=2, iterations=1, update=update).generator_built.values.tolist() == built


def test_identical_units_each_pay_their_own_square():
    case = busbar([0, 1], [diesel(linear_cost=10)], [battery()], existing=["G", "B", "B"])
    both = pd.Series({STORED: 1.0, ("charge", "B@busbar#2", 0): 1.0})
    update = Fixed(mdop.StateCost(-6 * both, 20 * both, 0.5 * both))
    plan = solve(case, "mpc", stages=2, iterations=1, update=update)
    assert plan.battery_energy.values[:, 0] == near([0.3, 0.3], 5e-3)


def test_respond_lets_the_next_stage_choose_what_it_inherits():
    """Each MWh inherited saves 10, and costs 4 + 20 (x - 0.1) at the margin."""
    answers = []

    class Asking(Printed):
        def revise(self, boundary, old):
            answers.append(boundary.respond(mdop.StateCost(one(STORED, 4), 20, boundary.state * 0 + 0.1)))
            return old

    mdop.convex_mpc(two_hours(), stages=2, iterations=1, update=Asking(), progress=False)
    ((inherited, left),) = answers
    assert (inherited[STORED], left[STORED]) == (near(0.4), near(0))


def test_admm_settles_the_two_stages_on_which_prices_swing():
    case = busbar(
        [0, 0.5], [], [battery()], [solar(max_mw=1, cost_per_mw=1)], sun=[1, 0], existing=["B"], shed_penalty=2
    )
    table = mdop.convex_mpc(case, stages=2, iterations=30, update=ADMM(4), progress=False)
    assert table["cost"].iloc[0] == near(1) and table["cost"].iloc[-1] == near(0.5, 1e-3)


def leak(m):
    level = m.state("level", (0, 1), initial=0.5)
    tank = m.design("tank", (0.5, 1))
    m.every_step("leaking", lambda t: level[t] == 0.9 * level[t - 1])
    m.every_step("room", lambda t: level[t] <= tank)


@pytest.mark.parametrize("options", [{}, {"overlap_hours": 1}, {"later_builds": False}, {"coarse": 2}, {"adds": leak}])
@pytest.mark.seeds(3, 4)
def test_an_update_with_squares_works_beside_the_other_options(seed, options):
    case, options = random_case(seed, steps=6, history=2, most_generators=2), dict(options)
    case = mdop.extend(case, options.pop("adds")) if "adds" in options else case
    plan = solve(case, "mpc", stages=3, update=ADMM(50), gap=1e-3, **options)
    assert np.isfinite(plan.pass_cost).all() and plan.cost >= solve(case).lower_bound - allowance(case, plan.cost)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (Printed, r"as in Printed\(\)"),
        (object(), "methods start and revise"),
        (Fixed(0.5), "what start returns must be an mdop_lib.StateCost"),
        (Fixed(mdop.StateCost(np.nan)), "the price in what start returns is nan"),
        (Fixed(mdop.StateCost(0, one(STORED, -1))), r"weight .* is -1.0 at \('charge', 'B@busbar', 0\).*convex"),
        (Fixed(mdop.StateCost(one("energy", 1))), "'energy', which is not in boundary.state"),
        (Fixed(mdop.StateCost([1, 2])), "a number, or a Series"),
    ],
)
def test_a_wrong_update_is_told_what_is_wrong(update, message):
    with pytest.raises(mdop.InputError, match=message):
        solve(two_hours(), "mpc", stages=2, update=update)
