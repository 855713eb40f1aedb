"""Each solver by name, the arguments of `solve`, and what a stop leaves behind."""

import math
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import reference
from support import allowance, battery, busbar, check_certificate, diesel, near, random_case, solve

import mdop_lib as mdop
from mdop_lib.runtime.context import Progress
from mdop_lib.solvers import program


def small():
    """Cones of a battery and of a line, a fuel curve and commitment, in fewer than 200 variables."""
    line = {"from": "a", "to": "b", "r_ohm": 0.2, "x_ohm": 0.3, "limit_mva": 0.8}
    fields = {"fixed_cost": 20, "no_load_cost": 6, "quadratic_cost": 30, "p_min_mw": 0.2, "q_max_mvar": 0.4}
    return busbar(
        [0.3, 0.4, 1.0, 0.1],
        [diesel(min_up_hours=2, **fields)],
        [battery(fixed_cost=3, cost_per_mva=20, charge_efficiency=0.9, discharge_efficiency=0.8)],
        network={"base_kv": 4.16, "lines": [line]},
        loads=[{"bus": "b", "p_mw": 1, "q_mvar": 0.3, "profile": "load"}],
        sites=[{"bus": "a", "generators": ["G"]}, {"bus": "b", "batteries": ["B"]}],
        shed_penalty=1e4,
    )


def past_the_free_licence():
    return busbar([0.3, 0.9] * 50, [diesel(quadratic_cost=10)], [battery()], existing=["G", "B"])


@pytest.fixture(params=["highs", "gurobi", "scip"])
def solver(request):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}[request.param])
    return request.param


@pytest.fixture
def free_licence():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.addVars(2001)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            return
    pytest.skip("Gurobi has a full licence here")


@pytest.mark.parametrize("method", ["certified", "monolithic"])
def test_each_solver_finds_the_optimum(solver, method):
    plan = solve(small(), method, solver=solver, gap=1e-4)
    assert plan.solver == solver
    check_certificate(small(), plan, reference.optimum(small()), 1e-4)


@pytest.mark.seeds(3, 6)
def test_each_solver_on_a_random_case(solver, seed):
    case = random_case(seed, steps=3, most_generators=2)
    check_certificate(case, solve(case, "monolithic", solver=solver, gap=1e-3), reference.optimum(case), 1e-3)


@pytest.mark.parametrize("method", ["mpc", "rh"])
@pytest.mark.parametrize("solver", ["gurobi", "scip"], indirect=True)
def test_staged_methods_agree_across_solvers(solver, method):
    plan, default = (solve(small(), method, solver=name, stages=2, iterations=2) for name in (solver, "highs"))
    assert plan.solver == solver
    assert plan.cost == pytest.approx(default.cost, rel=0.01)
    assert plan.cost >= reference.optimum(small()) - allowance(small(), plan.cost)


@pytest.mark.parametrize("relaxation", ["continuous", "perspective"])
def test_gurobi_s_duals_prove_the_same_bound(relaxation):
    pytest.importorskip("gurobipy")
    ours, theirs = (mdop.lower_bound(small(), relaxation, solver=name, progress=False) for name in ("highs", "gurobi"))
    assert theirs == pytest.approx(ours, rel=1e-4)


def test_every_solver_reports_a_case_with_no_plan(solver, method):
    with pytest.raises(mdop.NoPlanError, match="none meets"):
        solve(busbar([0.5, 0.5], [diesel()], security={"reserve_mw": 2}), method, solver=solver)


def test_auto_takes_gurobi_when_the_licence_fits():
    pytest.importorskip("gurobipy")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(small(), "monolithic", solver="auto").solver == "gurobi"


def test_auto_falls_back_and_says_so(free_licence, method):
    with pytest.warns(UserWarning, match="Gurobi.*200.*HiGHS"):
        plan = solve(past_the_free_licence(), method, solver="auto", stages=1, iterations=1, gap=0.01)
    assert plan.solver == "highs"
    assert plan.cost == pytest.approx(360, rel=0.01)


def test_gurobi_explains_its_licence(free_licence, method):
    with pytest.raises(mdop.InputError, match="licence stops at 200.*'highs'"):
        solve(past_the_free_licence(), method, solver="gurobi", stages=1)


@pytest.mark.parametrize("errno", [10009, 10022, 10023, 10032])
def test_a_licence_server_that_is_down_is_a_missing_licence(monkeypatch, errno):
    gurobipy = pytest.importorskip("gurobipy")

    def unreachable(**_):
        raise gurobipy.GurobiError(errno, "no answer")

    monkeypatch.setattr(gurobipy, "Env", unreachable)
    with pytest.warns(UserWarning, match="Not using Gurobi.*no answer"):
        assert solve(small(), solver="auto").solver == "highs"
    with pytest.raises(mdop.InputError, match="cannot reach its server"):
        mdop.lower_bound(small(), solver="gurobi")


def test_missing_solvers_are_named(monkeypatch):
    for module in ("gurobipy", "pyscipopt"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(mdop.InputError, match="gurobipy is not installed"):
        solve(small(), solver="gurobi")
    with pytest.raises(mdop.InputError, match="'scip' extra"):
        solve(small(), solver="scip")
    with pytest.warns(UserWarning, match="not installed"):
        assert solve(small(), solver="auto", gap=0.01).solver == "highs"


@pytest.mark.parametrize(
    "name, value",
    [
        *[("method", "MPC "), ("method", None), ("solver", "cplex"), ("stages", 0), ("stages", 2.5), ("stages", True)],
        *[("gap", -0.1), ("gap", 5), ("gap", math.nan), ("gap", "1%"), ("iterations", 0), ("coarse", 0)],
        *[("time_limit", 0), ("time_limit", math.nan), ("overlap_hours", -1), ("overlap_hours", math.inf)],
        *[("executor", 4), ("later_builds", "false"), ("exact_battery", "false")],
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(mdop.InputError, match=f"^{name}: "):
        mdop.solve(busbar([0.5], [diesel()]), **{name: value})


def test_a_path_in_place_of_a_case_is_explained():
    with pytest.raises(mdop.InputError, match="load_case"):
        mdop.solve("case1.yaml")


def test_a_gap_of_zero_ends(method):
    plan = solve(small(), method, gap=0, stages=1, iterations=1)
    assert plan.cost == near(reference.optimum(small()))


@pytest.fixture
def stop(request, monkeypatch):
    """A function that runs the clock out or presses Ctrl-C, and the status that should follow."""
    if request.param == "interrupted":
        return lambda: signal.raise_signal(signal.SIGINT), request.param
    late = SimpleNamespace(time=lambda: time.time() + 1e6)
    return lambda: monkeypatch.setattr(program, "time", late), request.param


both_stops = pytest.mark.parametrize("stop", ["time_limit", "interrupted"], indirect=True)


def once_there_is_a_plan(action, seen):
    def listen(progress):
        if progress.cost < math.inf and not seen:
            seen.append(progress)
            action()

    return listen


@both_stops
@pytest.mark.parametrize("method", ["certified", "mpc"])
def test_a_stop_keeps_the_best_plan(stop, method):
    case, seen, (action, status) = random_case(0), [], stop
    handler = signal.getsignal(signal.SIGINT)
    plan = solve(case, method, time_limit=1e5, stages=2, progress=once_there_is_a_plan(action, seen))
    assert plan.status == status
    assert plan.cost <= seen[0].cost + 1e-6
    assert plan.lower_bound <= reference.optimum(case) + allowance(case, plan.cost)
    assert plan.gap == pytest.approx((plan.cost - plan.lower_bound) / plan.lower_bound)
    assert mdop.audit(case, plan).ok
    assert signal.getsignal(signal.SIGINT) is handler


@both_stops
def test_a_stop_inside_the_whole_model_keeps_its_plan(stop, solver, monkeypatch):
    monkeypatch.setattr("mdop_lib.runtime.context.HEARTBEAT_SECONDS", -1)
    case, stopped, (action, status) = random_case(0, steps=5), [], stop

    def listen(progress):
        if "best so far" in progress.message and not stopped:
            stopped.append(action())

    plan = solve(case, "monolithic", solver=solver, time_limit=1e5, gap=1e-7, progress=listen)
    assert stopped
    assert plan.status in (status, "optimal")
    assert plan.attrs.get("lower_bound", 0) <= reference.optimum(case) + allowance(case, plan.cost)


def test_a_second_ctrl_c_keeps_the_plan_too():
    def twice():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    assert solve(random_case(0), progress=once_there_is_a_plan(twice, [])).status == "interrupted"


@both_stops
def test_a_stop_before_any_plan_is_a_clear_error(stop, method):
    (action, status), stopped = stop, []
    with pytest.raises(mdop.NoPlanError, match=status.replace("_", " ")):
        solve(small(), method, time_limit=1e5, progress=lambda _: stopped or stopped.append(action()))


def test_progress_states_the_gap_over_the_bound():
    assert "3.00%" in str(Progress(1.0, "working", 103, 100))
    assert "inf" not in str(Progress(1.0, "working", math.inf, 0))


def test_progress_only_improves_and_is_printed_on_request(capfd):
    seen = []
    plan = solve(small(), progress=seen.append)
    assert capfd.readouterr() == ("", "")
    assert [step.lower_bound for step in seen] == sorted(step.lower_bound for step in seen)
    assert seen[-1].cost == plan.cost
    solve(small(), gap=0.05, progress=True)
    assert "done: optimal" in capfd.readouterr().err


def test_solve_works_off_the_main_thread():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: solve(small(), gap=0.01).cost, range(2))
    assert first == second
