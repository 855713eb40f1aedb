import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mdop_lib import load_case, save_plan, solve
from mdop_lib.cli import main
from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.reader import import_feeder
from mdop_lib.inputs.reader import make_case
from mdop_lib.plans import ac
from mdop_lib.plans.ac import ac_check

pytest.importorskip("power_grid_model")


def build(network, loads, shape, buses, p_max=10):
    fields = {
        "step_minutes": 60,
        "loads": loads,
        "generator_types": [{"name": "G", "p_max_mw": p_max, "q_max_mvar": 10}],
        "sites": [{"bus": bus, "generators": ["G"]} for bus in buses],
    }
    frame = pd.DataFrame({"load": shape}, pd.date_range("2024-01-01", periods=len(shape), freq="h"))
    return make_case(fields | ({"network": network} if network else {}), frame)


def lossless_plan(case, shares=1.0):
    """Generators split the load by `shares`; the first bus is at 1 pu and the others follow LinDistFlow."""
    shares = np.broadcast_to(shares, (len(case.units), case.steps))
    load, tree = case.load_p + 1j * case.load_q, case.tree
    output = shares * load.sum(axis=0)
    np.subtract.at(load, [unit.bus for unit in case.units], output)
    squared = tree.voltages(tree.flows(load.real), tree.flows(load.imag))
    by_unit = {"generator_on": 1.0 * (abs(output) > 0), "generator_p": output.real, "generator_q": output.imag}
    voltage = np.sqrt(np.maximum(squared - squared[0] + 1, 0.01))
    by_bus = {"shed_p": 0 * voltage, "shed_q": 0 * voltage, "voltage_pu": voltage}
    return xr.Dataset(
        {name: (("generator", "time"), values) for name, values in by_unit.items()}
        | {name: (("bus", "time"), values) for name, values in by_bus.items()},
        {"generator": [unit.label for unit in case.units], "bus": list(case.buses), "time": case.time},
    )


def two_buses(shape, r=4.0, buses=("a",), p_max=10, **line):
    network = {"base_kv": 10, "lines": [{"from": "a", "to": "b", "r_ohm": r, "x_ohm": 0} | line]}
    return build(network, [{"bus": "b", "p_mw": 1, "profile": "load"}], shape, buses, p_max)


def test_a_resistor_worked_out_on_paper():
    case = two_buses([1.0], limit_mva=2)
    report = ac_check(case, lossless_plan(case))
    volts = (1 + math.sqrt(1 - 4 * 0.04)) / 2  # solves v (1 - v) = r p
    loss = 0.04 / volts**2
    assert report.ok and report.summary["v_min_pu"] == pytest.approx(volts)
    assert report.summary["voltage_error_pu"] == pytest.approx(math.sqrt(0.92) - volts, rel=1e-4)
    assert report.summary["loss_mwh"] == report.summary["loss_share"] == pytest.approx(loss)
    assert report.summary["line_loading"] == pytest.approx((1 + loss) / 2)
    assert "0.9583 pu" in str(report) and "0.9583 pu" in report._repr_html_()


def test_limits_that_only_losses_break():
    case = two_buses([0.5, 1.21], p_max=1.21, limit_mva=1.21)
    plan = lossless_plan(case)
    report = ac_check(case, plan)
    assert plan["voltage_pu"].min() > 0.95 and len(report.problems) == 3
    assert all("1 of 2 steps" in problem and "01:00" in problem for problem in report.problems)
    assert list(report.summary[["steps_outside_band", "steps_overloaded", "steps_short_of_mw"]]) == [1, 1, 1]


def test_idle_and_unsolvable_steps_do_not_hide_the_others():
    case = two_buses([0.0, 7.0, 1.0])
    report = ac_check(case, lossless_plan(case))
    assert list(report.data["energised"]) == [False, True, True]
    assert list(report.data["converged"]) == [False, False, True]
    assert len(report.problems) == 1 and "no solution at 1 of 3 steps" in report.problems[0]
    assert report.summary["loss_mwh"] == pytest.approx(0.04356, rel=1e-3) and "nothing runs at 1" in str(report)
    idle = two_buses([0.0])
    assert "0 of 1" in str(ac_check(idle, lossless_plan(idle)))


def test_the_slack_follows_the_running_unit(monkeypatch):
    monkeypatch.setattr(ac, "BATCH_VALUES", 2)
    case = two_buses([1.0] * 3, buses=("a", "b"))
    report = ac_check(case, lossless_plan(case, [[1, 0, 1], [0, 1, 0]]))
    assert list(report.data["loss_p"]) == pytest.approx([0.04356, 0, 0.04356], abs=1e-5)


def test_a_battery_alone_needs_energy_for_the_losses():
    base = two_buses([1.0, 1.0])
    fields = base.spec.model_dump(by_alias=True) | {
        "battery_types": [{"name": "B", "max_mva": 2, "energy_mwh": 2, "initial_soc": 1}],
        "sites": [{"bus": "a", "batteries": ["B"]}],
    }
    series = {"battery_p": [1, 1], "battery_q": [0, 0], "battery_energy": [1, 0]}
    plan = lossless_plan(base).assign_coords(battery=["B@a"]).assign(battery_mva=("battery", [2]))
    plan = plan.assign({name: (("battery", "time"), [values]) for name, values in series.items()})
    report = ac_check(make_case(fields, base.profiles), plan)
    assert list(report.data["headroom_p"]) == [1, 0] and report.summary["steps_short_of_mw"] == 1


def test_lines_with_no_impedance_still_carry_flow():
    ends = [("b", "a", 0), ("b", "c", 4), ("c", "d", 1e-9)]
    lines = [{"from": a, "to": b, "r_ohm": r, "x_ohm": 0} for a, b, r in ends]
    case = build({"base_kv": 10, "lines": lines}, [{"bus": "d", "p_mw": 1, "profile": "load"}], [1.0], ["a"])
    assert list(ac_check(case, lossless_plan(case)).data["line_mva"][:, 0]) == pytest.approx(
        [1.04356, 1.04356, 1], 1e-5
    )
    solid = two_buses([1.0], r=0, limit_mva=4)
    assert ac_check(solid, lossless_plan(solid)).summary["line_loading"] == pytest.approx(0.25)


def test_no_network():
    case = build(None, [{"p_mw": 1, "profile": "load"}], [1.0, 0.0], ["busbar"])
    report = ac_check(case, lossless_plan(case))
    assert report.ok and report.summary["loss_mwh"] == 0 and "one busbar" in str(report)


def test_a_plan_of_another_case_is_refused():
    plan = lossless_plan(two_buses([1.0, 1.0]))
    for case, message in [
        (two_buses([1.0]), "2 steps and the case has 1"),
        (two_buses([1.0, 0.5]), "misses the load"),
        (two_buses([1.0, 1.0], buses=("b",)), "no `generator_p`"),
    ]:
        with pytest.raises(InputError, match=message):
            ac_check(case, plan)


def test_imported_case33bw_has_pandapowers_voltages():
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case33bw()
    fields = import_feeder(net, profile="load").fields()
    case = build(fields["network"], fields["loads"], [1.0], ["0"])
    report = ac_check(case, lossless_plan(case))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    ours = report.data["voltage_pu"].sel(bus=[str(bus) for bus in net.bus.index]).to_numpy()[:, 0]
    assert ours == pytest.approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-7)
    assert report.summary["loss_mwh"] == pytest.approx(net.res_line["pl_mw"].sum(), rel=1e-6)


def test_from_a_feeder_file_to_a_checked_plan(tmp_path, capsys):
    pytest.importorskip("opendssdirect")
    feeder = import_feeder(Path(__file__).parents[2] / "data/examples/village.dss", profile="load", capacitors=True)
    (tmp_path / "load.csv").write_text("time,load\n2024-01-01T00:00,0.7\n2024-01-01T00:15,0.8\n")
    case, plan = str(tmp_path / "case.yaml"), str(tmp_path / "plan.nc")
    feeder.write(case, profiles={"file": "load.csv"}, **feeder.example_equipment())
    save_plan(solve(load_case(case), method="monolithic"), plan)
    assert float(xr.load_dataset(plan)["shed_p"].sum()) < 1e-6
    assert main(["ac", case, plan]) == 0
    assert re.search("steps solved +2 of 2", capsys.readouterr().out)
