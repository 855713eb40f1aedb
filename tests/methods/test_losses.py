"""Plans that supply their line losses: values worked out on paper, and seeded cases against the AC check."""

import math

import numpy as np
import pandas as pd
import pytest
from support import allowance, battery, busbar_fields, diesel, random_fields, solar, solve, write_case

import mdop_lib as mdop
from mdop_lib.certified.general import horizon
from mdop_lib.cli import main
from mdop_lib.methods.losses import settling

pytest.importorskip("power_grid_model")

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning", "ignore:EMPTY START|AT ITS MAXIMUM")

GAP = 0.0025
DIESEL = diesel(p_max_mw=2, linear_cost=100, q_min_mvar=-1, q_max_mvar=1)


def line_fields(r_ohm=0.05, x_ohm=0.0, limit_mva=None, generator=DIESEL, **fields):
    """A diesel at a, and 1 MW times the profile at b. At 1 kV, ohms are per unit on 1 MVA."""
    line = {"from": "a", "to": "b", "r_ohm": r_ohm, "x_ohm": x_ohm, "limit_mva": limit_mva}
    return (
        busbar_fields([generator])
        | {
            "network": {"base_kv": 1, "v_min_pu": 0.9, "v_max_pu": 1.1, "losses": True, "lines": [line]},
            "loads": [{"bus": "b", "p_mw": 1, "profile": "load"}],
            "sites": [{"bus": "a", "generators": ["G"]}],
        }
        | fields
    )


def line_case(load=(1.0,), **fields):
    return mdop.make_case(line_fields(**fields), pd.DataFrame({"load": load}, dtype=float))


def lossless(fields):
    return fields | {"network": fields["network"] | {"losses": False}}


def check_in_ac(case, plan, overstated=0.02):
    report = mdop.ac_check(case, plan)
    assert mdop.audit(case, plan).ok and report.ok, report.problems
    supplied, lost = float(plan.line_loss_p.sum()), float(report.data.loss_p.sum())
    assert lost - 1e-5 * case.steps <= supplied <= (1 + overstated) * lost + 1e-5 * case.steps
    assert float(report.data.voltage_error_pu.pipe(abs).fillna(0).max()) < 1e-3


@pytest.mark.parametrize("method", ["certified", "monolithic"])
def test_one_line_on_paper(method):
    """A current I delivers 1 MW at 1/I pu, and is sent at 1/I + 0.05 I. The squares of the two are centred on 1.01:
    2/I² + 0.1 + 0.0025 I² = 2.02, so I² = 1.04308, and 0.05 I² = 52.15 kW are lost, at $100 a MWh."""
    loss = 0.05 * (1.92 - math.sqrt(1.92**2 - 8 * 0.0025)) / (2 * 0.0025)
    case = line_case()
    plan = solve(case, method)
    assert loss == pytest.approx(0.05215, abs=1e-5)
    assert plan.line_loss_p.item() == pytest.approx(loss, abs=1e-6)
    assert plan.generator_p.item() == pytest.approx(1 + loss, abs=1e-6)
    assert plan.line_p.item() == pytest.approx(1 + loss / 2, abs=1e-6)
    assert (plan.cost, plan.lower_bound) == pytest.approx([100 * (1 + loss)] * 2, rel=2e-5)
    check_in_ac(case, plan, overstated=1e-4)


def test_without_the_key_nothing_is_lost_and_the_ac_check_finds_the_diesel_short():
    fields, load = line_fields(generator=DIESEL | {"p_max_mw": 1}), pd.DataFrame({"load": [1.0]})
    case = mdop.make_case(lossless(fields), load)
    plan = solve(case)
    assert plan.cost == pytest.approx(100) and "line_loss_p" not in plan and "bound_losses" not in plan.attrs
    assert mdop.ac_check(case, plan).summary["steps_short_of_mw"] == 1
    assert any("line losses are supplied" in x for x in mdop.audit(mdop.make_case(fields, load), plan).violations)


def test_real_load_is_shed_and_losses_never_are():
    """1 MW is sent at 1/I pu, and arrives at 1/I - 0.05 I: 2/I² - 0.1 + 0.0025 I² = 2.02, so I² = 0.94445."""
    case = line_case(generator=DIESEL | {"p_max_mw": 1}, shed_penalty=1000)
    plan = solve(case)
    assert plan.shed_p.sel(bus="a").item() == 0
    assert plan.shed_p.sel(bus="b").item() == pytest.approx(0.05 * 0.94445, rel=1e-3)
    check_in_ac(case, plan)


def test_a_load_not_worth_serving_is_shed_whole_and_loses_nothing():
    plan = solve(line_case(generator=DIESEL | {"linear_cost": 100}, shed_penalty=90))
    assert plan.cost == pytest.approx(90) and plan.line_loss_p.item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("limit", [{"limit_mva": 0.8}, {"r_ohm": 0.25, "x_ohm": 0.1}])
def test_a_plan_on_a_limit_keeps_it_in_ac(limit):
    case = line_case([1, 0.5], **limit)
    plan = solve(case, gap=GAP)
    check_in_ac(case, plan)
    ac = mdop.ac_check(case, plan).summary
    assert ac["line_loading"] > 0.995 if "limit_mva" in limit else ac["v_min_pu"] < 0.9005
    assert set(mdop.summary(case, plan).shed["limit"].str.contains("line|voltage")) == {True}


def test_losses_move_a_unit_to_the_load():
    sites = [{"bus": bus, "generators": ["G"]} for bus in "ab"]
    for order in (sites, sites[::-1]):
        plan = solve(line_case(generator=DIESEL | {"fixed_cost": 50}, sites=order))
        assert plan.generator_built.to_series().to_dict() == {"G@a": 0, "G@b": 1}
        assert plan.cost == pytest.approx(150)


def test_losses_that_pass_a_rating_build_another_unit():
    sites = [{"bus": "a", "generators": ["G"]}] * 2
    case = line_case([1, 0.5], generator=DIESEL | {"p_max_mw": 1.002, "fixed_cost": 50}, r_ohm=0.005, sites=sites)
    plan = solve(case)
    assert plan.generator_built.sum() == 2 and not plan.shed_p.any() and plan.status == "optimal"
    check_in_ac(case, plan)


def with_losses_as_load(fields, profiles, plan):
    """The problem that the manual says the bound is for, written as an ordinary lossless case."""
    loads, lines, profiles = list(fields["loads"]), [], profiles.copy()
    for k, line in enumerate(fields["network"]["lines"]):
        p, q = plan.line_loss_p.values[k], plan.line_loss_q.values[k]
        profiles[f"p{k}"], profiles[f"q{k}"] = p / 2, q / 2
        for bus in (line["from"], line["to"]):
            loads += [{"bus": bus, "p_mw": 1, "profile": f"p{k}"}]
            loads += [{"bus": bus, "p_mw": 0, "q_mvar": 1, "profile": f"q{k}"}]
        lines.append(line | {"limit_mva": line["limit_mva"] and line["limit_mva"] - np.hypot(p, q).max() / 2})
    network = fields["network"] | {"losses": False, "lines": lines}
    return mdop.make_case(fields | {"loads": loads, "network": network}, profiles)


@pytest.mark.parametrize("seed", [3, 6, 7, 9, 15, 17, 18, 30, 35, 49, 70])
def test_seeded_plans_hold_in_ac_and_their_bound_is_under_the_optimum_of_its_problem(seed):
    fields, profiles = random_fields(seed, history=3)
    fields["network"]["losses"] = True
    case = mdop.make_case(fields, profiles)
    plan = solve(case, gap=GAP)
    check_in_ac(case, plan)
    held = with_losses_as_load(fields, profiles, plan)
    best = solve(held, "monolithic").cost
    assert plan.lower_bound - allowance(held, best) <= best <= plan.cost + allowance(held, best)


def village(steps=72, **fields):
    """A diesel at one end of a line, and PV with a battery at the other."""
    hours = np.arange(steps)
    profiles = {"load": 0.6 + 0.3 * np.sin(hours / 3), "sun": np.maximum(np.sin((hours % 24 - 6) * np.pi / 12), 0)}
    store = battery(cost_per_mva=200, cost_per_mwh=100, energy_mwh=8, charge_efficiency=0.9, initial_soc=0.5)
    sites = [{"bus": "a", "generators": ["G"]}, {"bus": "b", "batteries": ["B"], "renewables": ["PV"]}]
    equipment = {"battery_types": [store], "renewable_types": [solar(cost_per_mw=1200)], "sites": sites}
    equipment["loads"] = [{"bus": bus, "p_mw": 0.5, "q_mvar": 0.1, "profile": "load"} for bus in "ab"]
    return mdop.make_case(line_fields(x_ohm=0.03, **equipment | fields), pd.DataFrame(profiles))


def test_a_long_horizon_is_settled_in_blocks(monkeypatch):
    monkeypatch.setattr(settling, "SIZING_PASSES", 0)
    monkeypatch.setattr(horizon, "RESTORE_BLOCK", 24)
    plan = solve(case := village(), gap=0.01)
    assert plan.battery_mwh.item() > 0.1 and not plan.shed_p.any() and not plan.battery_dumped.any()
    check_in_ac(case, plan)


def test_a_held_design_stays_and_a_limit_counts_no_loss_as_load():
    plan = solve(case := village(24, limits={"renewable_share": 0.7}), gap=GAP)
    assert 1 - plan.generator_p.sum() / case.load_p.sum() == pytest.approx(0.7, abs=1e-4)
    check_in_ac(case, plan)
    again = solve(village(24), design=plan, gap=GAP)
    assert again.bound_scope == "held design" and again.renewable_mw.item() == pytest.approx(plan.renewable_mw.item())


def test_a_grid_supplies_the_losses_and_is_the_slack():
    case = line_case(generator=DIESEL | {"fixed_cost": 1000}, grid={"bus": "a", "import_mw": 2, "price_per_mwh": 50})
    plan = solve(case, gap=GAP)
    assert plan.cost == pytest.approx(50 * 1.05215, rel=1e-5)
    assert mdop.ac_check(case, plan).data.converged.all()
    check_in_ac(case, plan)


def test_the_audit_finds_losses_that_are_understated_or_of_two_currents():
    plan = solve(case := line_case(x_ohm=0.05))
    cheat = plan.copy(deep=True)
    for part in "pq":
        saved = 0.1 * plan[f"line_loss_{part}"].item()
        cheat[f"line_loss_{part}"] -= saved
        cheat[f"generator_{part}"] -= saved
        cheat[f"line_{part}"] -= saved / 2
    broken = " ".join(mdop.audit(case, cheat).violations)
    assert "line losses are supplied" in broken and "balance" not in broken
    assert "of one current" in " ".join(mdop.audit(case, plan.assign(line_loss_q=2 * plan.line_loss_q)).violations)


def test_ctrl_c_during_a_draft_still_gives_a_settled_plan():
    def interrupt(progress):
        if progress.message.startswith("draft") and progress.seconds < seen.setdefault("end", np.inf):
            seen["drafts"] = seen.get("drafts", 0) + progress.message.startswith("draft: relaxing")
            if seen["drafts"] == 2:
                seen["end"] = 0
                raise KeyboardInterrupt

    seen = {}
    plan = solve(case := line_case([1, 0.5]), progress=interrupt)
    assert plan.status == "interrupted" and "lower_bound" not in plan.attrs
    check_in_ac(case, plan)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("method 'mpc'", lambda case: mdop.solve(case, "mpc")),
        ("method 'rh'", lambda case: mdop.solve(case, "rh")),
        ("exact_battery", lambda case: mdop.solve(case, exact_battery=True)),
        ("lower_bound", mdop.lower_bound),
        ("convex_mpc", mdop.convex_mpc),
        ("pyomo_model", mdop.pyomo_model),
    ],
)
def test_what_cannot_honour_losses_says_so(name, call):
    with pytest.raises(mdop.InputError, match=f"{name} cannot honour network.losses"):
        call(line_case())


def test_a_replay_pays_for_losses_too_but_does_not_take_the_plan_s_bound():
    plan = solve(case := line_case())
    run = mdop.replay(case, plan)
    assert plan.cost <= run.cost <= 1.01 * plan.cost and mdop.audit(case, run).ok
    assert run.ideal_cost == pytest.approx(plan.cost) and "lower_bound" not in run.attrs


def test_the_commands_carry_losses_through_a_plan_file(tmp_path, capsys):
    case, plan = str(write_case(tmp_path, line_fields(), load=[1, 1])), str(tmp_path / "plan.nc")
    assert main(["solve", case, "--out", plan]) == main(["audit", case, plan]) == main(["ac", case, plan]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "no plan that supplies the same line losses costs less" in said and "AC check: the plan holds" in said
    mwh = mdop.summary(mdop.load_case(case), mdop.load_plan(plan)).energy
    assert "Lost in the lines" in said and mwh["generators"] == pytest.approx(mwh["served"] + mwh["line_losses"])
