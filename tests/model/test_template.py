"""The matrices that are tiled from one step state the same problem as the Pyomo model of the whole horizon."""

import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import reference
from pyomo.core.base.var import VarData
from support import allowance, random_case

import mdop_lib as mdop
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.solvers.program import AT_MOST, EQUAL


def at_a_random_point(seed):
    case = random_case(seed, steps=4)
    problem, m = Subproblem.full_horizon(case), mdop.pyomo_model(case)
    template = problem.template(problem.bounds, ActiveLimits.everything(case.tree), "paper")
    window = Window(problem, template, problem.bounds, (0, case.steps), problem.penalty)
    x, r = np.zeros(len(window.program.cost)), np.random.default_rng(seed)

    def draw(v):
        if not v.fixed:
            v.set_value(r.uniform(v.lb, v.ub), skip_validation=True)
        return v.value

    for name, (index, columns) in template.design.items():
        x[columns] = [draw(getattr(m, name)[i]) for i in index]
    for name in template.timed:
        for i, columns in zip(*window.columns(name), strict=True):
            x[columns] = [draw(getattr(m, name)[i, t]) for t in range(case.steps)]
    return m, window.program, x


@pytest.mark.seeds(*range(8))
def test_rows_cones_and_objective_agree_at_a_random_point(seed):
    m, program, x = at_a_random_point(seed)
    slack, heads = program.rhs - program.matrix @ x, program.heads
    rows = [c for c in m.component_data_objects(pyo.Constraint) if c.parent_component().name not in m.cones]
    expected = [pyo.value(c.body - c.lb if c.ub is None else c.ub - c.body) for c in rows]
    either_sign = [c.equality for c in rows]
    found = np.where(program.kind == EQUAL, np.abs(slack), slack)[program.kind <= AT_MOST]
    assert np.sort(found) == pytest.approx(np.sort(np.where(either_sign, np.abs(expected), expected)), abs=1e-9)
    cones = [c.slack() for name in m.cones for c in getattr(m, name).values()]
    inside = slack[heads] ** 2 - slack[heads + 1] ** 2 - slack[heads + 2] ** 2
    assert np.sort(inside) == pytest.approx(np.sort(cones), abs=1e-9)
    assert program.value(x) == pytest.approx(pyo.value(m.eq1))


@pytest.mark.seeds(0, 4, 7)
def test_the_pyomo_model_solves_to_the_reference_optimum_in_a_user_s_solver(seed):
    pytest.importorskip("gurobipy")
    case = random_case(seed, steps=3, most_generators=2)
    m, best = mdop.pyomo_model(case), reference.optimum(case)
    pyo.SolverFactory("gurobi_direct").solve(m, options={"MIPGap": 1e-7, "FeasibilityTol": 1e-9})
    assert pyo.value(m.eq1) == pytest.approx(best, abs=allowance(case, best))


def test_equations_print_with_names_and_keep_their_released_indices():
    m = mdop.pyomo_model(mdop.load_case("case1", days=1 / 24))
    assert str(m.eq4d_high[2, 0].expr) == "p[D3@650, 0]  <=  0.5*on[D3@650, 0]"
    assert "load_p[632, 0]" in str(m.eq2a[1, 0].expr) and m.load_p[1, 0].fixed
    assert (m.p[2, 0].index(), m.built[2].index(), str(m.built[2])) == ((2, 0), 2, "built[D3@650]")
    assert pyo.ComponentUID(m.p[2, 0]).find_component_on(m) is m.p[2, 0]


def test_a_copy_prints_with_names_too_and_is_written_for_any_solver(tmp_path):
    m = mdop.pyomo_model(mdop.load_case("case1", days=1 / 24)).clone()
    assert str(m.p[2, 0]) == "p[D3@650, 0]"
    for name in ("model.lp", "model.nl"):
        m.write(str(tmp_path / name), io_options={"symbolic_solver_labels": True})
    assert "p(D3_650__0)" in (tmp_path / "model.lp").read_text()
    assert "p[D3@650, 0]" in (tmp_path / "model.col").read_text()


def test_pyomo_itself_and_its_other_models_are_left_as_they_are():
    mdop.pyomo_model(mdop.load_case("case1", days=1 / 24))
    other = pyo.ConcreteModel()
    other.p = pyo.Var([2], [0])
    assert str(2 * other.p[2, 0]) == "2*p[2,0]" and type(other.p[2, 0]) is VarData
    for kind in (*VarData.__mro__, *type(other.p).__mro__):
        ours = [name for name, value in vars(kind).items() if "mdop_lib" in str(getattr(value, "__module__", ""))]
        assert ours == []


def test_the_documented_call_to_scip_gives_the_proven_cost():
    pytest.importorskip("pyscipopt")
    page = (Path(__file__).parents[2] / "docs/model.md").read_text(encoding="utf-8")
    scope = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope)
    assert min(x.value or 0 for x in scope["model"].shed_p.values()) > -1e-12
    proven = mdop.solve(scope["case"], gap=1e-4)
    assert proven.lower_bound - 1e-3 <= pyo.value(scope["model"].eq1) <= proven.cost * 1.001
