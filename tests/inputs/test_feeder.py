import argparse
import copy
import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.io import savemat

from mdop_lib.cli import feeder as command
from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.reader import import_feeder
from mdop_lib.inputs.reader import load_case

pp = pytest.importorskip("pandapower")
pytest.importorskip("opendssdirect")

ROOT = Path(__file__).parents[2]
VILLAGE = ROOT / "data/examples/village.dss"
PROFILES = "time,meter\n2024-01-01T00:00,0.5\n2024-01-01T00:15,1\n2024-01-01T00:30,0.75\n"


@pytest.fixture(scope="module")
def built():
    net = pp.create_empty_network(name="town")
    levels = {"grid": 110, "bar": 20, "bar 2": 20, "end": 20, "low": 0.4, "third": 10, "idle": 20}
    grid, bar, bar2, end, low, third, idle = (pp.create_bus(net, kv, name=name) for name, kv in levels.items())
    net.bus.loc[idle, "in_service"] = False
    pp.create_ext_grid(net, grid)
    pp.create_transformer3w_from_parameters(
        net, grid, bar, third, 110, 20, 10, 40, 20, 10, 10, 4, 7, 0.4, 0.2, 0.3, 0, 0
    )
    pp.create_switch(net, bar, bar2, "b")
    pp.create_line_from_parameters(net, bar2, end, 4, 0.4, 0.3, 0, 0.2, parallel=2)
    pp.create_switch(net, end, pp.create_line_from_parameters(net, bar, end, 1, 1, 1, 0, 1), "l", closed=False)
    pp.create_line_from_parameters(net, end, idle, 1, 1, 1, 0, 1)
    pp.create_transformer_from_parameters(net, end, low, 0.4, 20, 0.4, 3, 5, 0, 0)
    pp.create_load(net, low, 0.4, 0.2, scaling=0.5)
    pp.create_load(net, third, 3, 1)
    pp.create_load(net, end, 9, in_service=False)
    return net


@pytest.fixture
def net(built):
    return copy.deepcopy(built)


def test_reduced_network_has_pandapowers_losses(net):
    fields = import_feeder(net).fields()
    lines = {x["to"]: x for x in fields["network"]["lines"]}
    assert set(lines) == {"trafo3w.0.star", "bar", "third", "end", "low"}
    assert lines["end"] == {"from": "bar", "to": "end", "r_ohm": 0.8, "x_ohm": 0.6, "limit_mva": 13.8564}
    assert lines["low"] == {"from": "end", "to": "low", "r_ohm": 30, "x_ohm": 40, "limit_mva": 0.4}
    assert fields["loads"] == [{"bus": "low", "p_mw": 0.2, "q_mvar": 0.1}, {"bus": "third", "p_mw": 3, "q_mvar": 1}]
    pp.runpp(net, numba=False)
    flow = net.res_trafo3w.iloc[0]
    legs = {"trafo3w.0.star": "hv", "bar": "mv", "third": "lv"}
    loss = sum(
        lines[bus]["r_ohm"] * 3 * (flow[f"i_{side}_ka"] * net.trafo3w.at[0, f"vn_{side}_kv"] / 20) ** 2
        for bus, side in legs.items()
    )
    assert loss == pytest.approx(flow["pl_mw"], rel=1e-4)


@pytest.mark.parametrize(("name", "save"), [("town.json", pp.to_json), ("town.xlsx", pp.to_excel)])
def test_files_read_like_the_object(net, tmp_path, name, save):
    save(net, str(tmp_path / name))
    assert import_feeder(tmp_path / name).fields() == import_feeder(net).fields()


def test_two_feeders_need_a_choice(net):
    other = pp.create_bus(net, 20, name="other")
    pp.create_ext_grid(net, other)
    pp.create_load(net, other, 0.07)
    with pytest.raises(InputError, match=r"2 separate feeders.*--root.*'other' \(70 kW\)"):
        import_feeder(net)
    assert any("70 kW" in note for note in import_feeder(net, root="grid").notes)


def agrees(feeder):
    return "agrees with pandapower" in " ".join(repr(feeder).split())


def lines(feeder):
    return {x["to"]: x for x in feeder.fields()["network"]["lines"]}


def test_another_feeders_load_is_no_difference(net):
    other = pp.create_bus(net, 20, name="other")
    pp.create_ext_grid(net, other)
    pp.create_load(net, other, 0.07)
    assert agrees(import_feeder(net, root="grid"))


def test_indices_that_look_like_dates(net, tmp_path):
    expected = import_feeder(net).fields()
    pp.toolbox.reindex_elements(net, "line", net.line.index + 1_700_000_000)
    pp.toolbox.reindex_buses(net, {index: index + 100_000_000 for index in net.bus.index})
    pp.to_json(net, str(tmp_path / "town.json"))
    assert import_feeder(tmp_path / "town.json").fields() == expected


def test_a_dead_tertiary_leaves_two_windings(net):
    net.bus.loc[net.bus.name == "third", "in_service"] = False
    feeder = import_feeder(net)
    line = lines(feeder)["bar"]
    assert (line["from"], line["limit_mva"]) == ("grid", 20) and agrees(feeder)
    assert abs(complex(line["r_ohm"], line["x_ohm"])) == pytest.approx(0.10 * 20**2 / 20, rel=1e-5)


def test_an_off_nominal_winding_scales_its_leg(net):
    nominal = lines(import_feeder(net))
    net.trafo3w["vn_mv_kv"] = 22.0
    feeder = import_feeder(net)
    assert lines(feeder)["bar"]["x_ohm"] == pytest.approx(1.21 * nominal["bar"]["x_ohm"], rel=1e-5)
    assert lines(feeder)["third"] == nominal["third"] and any("Turns ratios" in note for note in feeder.notes)


@pytest.mark.parametrize(
    ("limits", "band"),
    [
        ({"min_vm_pu": {"low": 0.9}}, (0.9, 1.05)),
        ({"max_vm_pu": {"low": 1.1, "third": 1.08}}, (0.95, 1.08)),
        ({"min_vm_pu": {"low": 0.9, "third": 0}, "max_vm_pu": {"low": 2}}, (0.9, 1.05)),
        ({"min_vm_pu": {"low": 0.9, "idle": 0.99, "end": 0.98}}, (0.9, 1.05)),  # a dead bus, and a dead load
        ({"min_vm_pu": {"low": 1.02}, "max_vm_pu": {"third": 1.01}}, (0.95, 1.05)),
    ],
)
def test_voltage_band(net, limits, band):
    pp.create_load(net, net.bus.index[net.bus.name == "idle"][0], 1)
    for column, by_name in limits.items():
        net.bus[column] = net.bus.name.map(by_name)
    network = import_feeder(net).fields()["network"]
    assert (network["v_min_pu"], network["v_max_pu"]) == band


def test_loading_limits(net):
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 50.0
    found = lines(import_feeder(net))
    assert [found[bus]["limit_mva"] for bus in ("end", "low", "third")] == [6.9282, 0.2, 5]


def test_negative_generators_are_loads_and_shunts_take_real_power(net):
    pp.create_sgen(net, 3, -0.4, -0.2, scaling=0.5)
    pp.create_sgen(net, 3, 0.3)
    pp.create_shunt(net, 3, q_mvar=-0.4, p_mw=0.04, vn_kv=40, step=2, max_step=2)
    feeder = import_feeder(net, capacitors=True)
    assert feeder.fields()["loads"][2:] == [
        {"bus": "end", "p_mw": 0.2, "q_mvar": 0.1},
        {"bus": "end", "p_mw": 0.02, "q_mvar": -0.2},
    ]
    assert feeder.notes[-1].endswith(": sgen.1 at end (300 kW).") and agrees(feeder)


@pytest.mark.parametrize("saved_by", [2, 3])
def test_a_difference_from_the_power_flow_is_reported(saved_by):
    """An impedance of 100 kW takes 121 kW at 1.1 pu."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20), vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-4, 1e-4, 0, 1)
    pp.create_load(net, 1, 0.1, const_z_p_percent=100, const_z_q_percent=100)
    if saved_by == 2:
        net.load = net.load.drop(columns=net.load.filter(like="const_")).assign(const_z_percent=100, const_i_percent=0)
    assert "the loads take 121 kW, against 100 kW imported" in import_feeder(net).notes[0]
    assert net.res_load.empty


def test_bad_tables(net):
    net.line.loc[0, "length_km"] = np.nan
    with pytest.raises(InputError, match="line.0 lacks 'length_km'"):
        import_feeder(net)


def test_names_stay_text(net, tmp_path):
    net.bus["name"] = ["no", "1e3", "x", "<b>a: #1", "007", "two\nlines", "z"]
    net.name = "<i>\nloads: []"
    pp.create_sgen(net, 5, 0.1)
    feeder = import_feeder(net)
    feeder.write(tmp_path / "case.yaml")
    assert yaml.safe_load((tmp_path / "case.yaml").read_text()) == feeder.fields()
    assert "<i>" not in feeder._repr_html_()


BUS = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1, 1], [7, 1, 0.1, 0.06, 0, 0.3, 1, 1, 0, 10, 1, 1.1, 0.9]]
MATPOWER = """function mpc = two
mpc.baseMVA = 10;
mpc.bus = [ %% kW, converted below
    1 3 0 0 0 0 1 1 0 10 1 1 1;
    7, 1, 100, 60, 0, 0.3, 1, 1, 0, ...
    10, 1, 1.1, 0.9
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 7 0.5 0.25 0 2 0 0 0 0 1 -360 360; 1 7 9 9 0 0 0 0 0 0 0 -360 360];
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def test_matpower(tmp_path):
    (tmp_path / "two.m").write_text(MATPOWER)
    branch = [[1, 7, 0.05, 0.025, 0, 2, 0, 0, 0, 0, 1]]
    savemat(tmp_path / "two.mat", {"mpc": {"baseMVA": 10, "bus": BUS, "branch": branch, "gen": [[1] * 10]}})
    for name in ("two.m", "two.mat"):
        fields = import_feeder(tmp_path / name, capacitors=True).fields()
        line = {"from": "1", "to": "7", "r_ohm": 0.5, "x_ohm": 0.25, "limit_mva": 2}
        assert fields["network"] == {"base_kv": 10, "v_min_pu": 0.9, "v_max_pu": 1.1, "lines": [line]}
        assert [(x["p_mw"], x["q_mvar"]) for x in fields["loads"]] == [(0.1, 0.06), (0, -0.3)]


@pytest.fixture
def matpower(tmp_path):
    def read(text):
        (tmp_path / "two.m").write_text(text)
        return import_feeder(tmp_path / "two.m")

    return read


@pytest.mark.parametrize(
    ("ending", "kw", "kvar"),
    [
        ("pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) * pf;", 80, 60),
        ("pf = .6, mpc.bus(:,4) = tan(acos(pf)) .* mpc.bus(:,3) % it's lagging", 100, 400 / 3),
        ("define_constants; k = 2^-1; mpc.bus(2, [PD QD]) = mpc.bus(2, [3,4]) ./ k;\nend", 200, 120),
        ("[PQ, PV, REF, NONE, BUS_I, ...\n BUS_TYPE, PD] = idx_bus;\nmpc.bus(2, PD) = 0.05;", 50, 60),
        ("mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1 1; 7 1 3/100 sqrt(1e-4) 0 0 1 1 0 10 1 1.1 0.9];", 30, 10),
        ("mpc.bus_name = {\n'50% [a';\n'b''s'};\n%{\nmpc.bus(2, 3) = 9;\n%}", 100, 60),
        ("mpc.gen = [1 0 0 1 -1 1 1 1 1 0; 7 -0.02 -0.01 0 -0.01 1 1 1 0 -0.02];", 120, 70),
    ],
)
def test_matpower_statements(matpower, ending, kw, kvar):
    feeder = matpower((MATPOWER + ending).replace("mpc", "grid"))
    assert [(x["p_mw"], x["q_mvar"]) for x in feeder.fields()["loads"]] == [pytest.approx((kw / 1e3, kvar / 1e3))]
    assert agrees(feeder)


@pytest.mark.parametrize(
    "statement",
    [
        "for k = 1:2, mpc.bus(k, 3) = 2 * mpc.bus(k, 3); end",
        "if 0, mpc.baseMVA = 1; end",
        "mpc = scale_load(2, mpc);",
        "mpc = 1;",
        "adjust_loads",
        "eval('mpc.baseMVA = 1');",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * unknown;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(3, PD) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.gen(1, 8) = ~1;",
        "mpc.gencost = [1 2]';",
        "x = 2^3^2;",
        "x = [1 - 2];",
        "[QD, PD] = idx_bus;",
        "return; mpc.baseMVA = 1;",
        "mpc.areas = [1 2",
    ],
)
def test_other_matpower_statements_are_refused_wherever_they_stand(matpower, statement):
    head, _, body = MATPOWER.partition("mpc.bus = ")
    for text, line in ((MATPOWER + statement, 14), (f"{head}{statement}\nmpc.bus = {body}", 3)):
        with pytest.raises(InputError, match=f"line {line}: .*savecase"):
            matpower(text)


def test_matpower_kw_taken_for_mw_fail_the_check(matpower):
    feeder = matpower(MATPOWER + "mpc.bus(:, PD) = mpc.bus(:, PD) * 1e3;")
    assert "not checked" in feeder.notes[0] and "units" in feeder.notes[0]


@pytest.mark.parametrize("suffix", ["dss", "json", "xlsx", "m", "mat", "p", "csv"])
@pytest.mark.parametrize("content", [b"", b"[1, 2]", b"{}", bytes(range(256)) * 2])
def test_files_that_are_no_feeder(tmp_path, suffix, content):
    (tmp_path / f"x.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=f"x.{suffix}: "):
        import_feeder(tmp_path / f"x.{suffix}")


@pytest.mark.parametrize(
    ("source", "message"), [("case33b", "did you mean case33bw"), ("gone.dss", "no such file"), ("case9", "not radial")]
)
def test_bad_names(source, message):
    with pytest.raises(InputError, match=message):
        import_feeder(source)


def mdop(*words):
    parser = argparse.ArgumentParser()
    command.add_parser(parser.add_subparsers())
    args = parser.parse_args(["feeder", *map(str, words)])
    return args.run(args)


def test_the_written_example_is_a_case_once_uncommented(tmp_path, capsys):
    path = tmp_path / "case.yaml"
    assert mdop(VILLAGE, "--out", path, "--profile", "meter") == 0
    assert "line.tie" in capsys.readouterr().out and "line.tie" in path.read_text()
    assert list(yaml.safe_load(path.read_text())) == ["format", "name", "network", "loads"]
    head, mark, example = path.read_text().partition("## To solve")
    path.write_text(head + mark + re.sub(r"(?m)^# ", "", example))
    (tmp_path / "profiles.csv").write_text(PROFILES)
    case = load_case(path)
    assert case.load_p.sum(axis=0) == pytest.approx([0.6, 1.2, 0.9])
    assert not {"farms", "clinic"} & {site.bus for site in case.spec.sites}


def test_a_failure_leaves_files_whole(tmp_path):
    path = tmp_path / "feeder.dss"
    path.write_text(VILLAGE.read_text())
    for source in (path, tmp_path / "gone.dss"):
        with pytest.raises(InputError):
            mdop(source, "--out", path)
    assert path.read_text() == VILLAGE.read_text()


def test_benchmark_case_scales_the_papers_equipment(tmp_path):
    spec = importlib.util.spec_from_file_location("feeder_cases", ROOT / "benchmarks/feeder_cases.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    case = load_case(module.write_feeder_case("case33bw", tmp_path))
    paper = load_case(ROOT / "data/cases/case1.yaml", days=1).spec
    assert case.days == 7 and len(case.buses) == 33 and len(case.spec.sites) == 6
    assert sum(x.p_mw for x in case.spec.loads) == pytest.approx(3.715)
    scale = 1.9  # 3.715 MW over four diesels that deliver 0.5 MW, rounded up
    ours, theirs = (s.generator_types + s.battery_types for s in (case.spec, paper))
    for mine, original in zip(ours, theirs, strict=True):
        for key, value in original.model_dump(exclude_unset=True, exclude={"name"}).items():
            sized = key in ("fixed_cost", "no_load_cost", "max_mva") or "_mw" in key or "_mvar" in key
            factor = scale if sized else 1 / scale if key == "quadratic_cost" else 1
            assert getattr(mine, key) == pytest.approx(value * factor, rel=1e-5), key
