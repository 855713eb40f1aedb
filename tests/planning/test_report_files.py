"""Figures, the HTML page, the CSV files and `mdop report`."""

import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import mdop_lib as mdop
from mdop_lib.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:LOAD SHED")
KINDS = ("dispatch", "commitment", "charge", "voltage", "feeder")
ODD = r"=$\x$<b>"


def odd_case(name=ODD):
    fields = {
        "name": name,
        "step_minutes": 60,
        "network": {"base_kv": 1, "lines": [{"from": "a", "to": name, "r_ohm": 0.01, "x_ohm": 0}]},
        "loads": [{"bus": name, "p_mw": 1, "profile": "load"}],
        "generator_types": [{"name": f"_{name}", "p_max_mw": 1, "linear_cost": 100}],
        "battery_types": [{"name": name, "max_mva": 1, "energy_mwh": 0.25}],
        "sites": [{"bus": "a", "existing": [{"type": f"_{name}"}, {"type": name}]}],
    }
    return mdop.make_case(fields, pd.DataFrame({"load": [0.5, 1.5]}))


@pytest.fixture(scope="module")
def odd():
    return odd_case(), mdop.solve(odd_case(), progress=False)


@pytest.fixture(scope="module")
def sun_only():
    """No network, generator or battery."""
    fields = {
        "step_minutes": 60,
        "loads": [{"p_mw": 1}],
        "renewable_types": [{"name": "PV", "max_mw": 2, "profile": "sun"}],
        "sites": [{"existing": [{"type": "PV"}]}],
    }
    hours = pd.date_range("2024-01-01", periods=70 * 24, freq="h")
    case = mdop.make_case(fields, pd.DataFrame({"sun": np.where(np.arange(len(hours)) == 1000, 0.0, 1.0)}, hours))
    return case, mdop.solve(case, progress=False)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_renders_odd_names_and_missing_parts(odd, sun_only, kind):
    before = plt.get_fignums()
    for case, plan in (odd, sun_only):
        assert mdop.plot(case, plan, kind)._repr_png_().startswith(b"\x89PNG")
    assert plt.get_fignums() == before  # so a notebook does not show it twice


def test_dispatch_stacks_up_to_the_load(odd):
    figure = mdop.plot(*odd)
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in figure.axes[0].collections]
    assert tops == pytest.approx([1, 1.25, 0, 1.5], abs=1e-5)
    assert legend(figure)[-1] == r"_=\$\x\$<b>@a"


def test_a_long_horizon_is_averaged_keeps_brief_shed_and_zooms(sun_only):
    figure = mdop.plot(*sun_only)
    assert "in each day" in figure.axes[0].get_title() and "some load is shed" in legend(figure)
    close = mdop.plot(*sun_only, start="2024-02-01", days=2)
    assert close.axes[0].get_xlabel() == "2024-02-01 00:00 to 2024-02-03 00:00" and "shed" not in legend(close)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "soc"}, "choose one of dispatch"),
        ({"start": "2030-01-01"}, "outside the plan"),
        ({"start": "soon"}, "not a date"),
        ({"days": 0}, "positive"),
        ({"plan": None}, "needs one"),
    ],
)
def test_bad_plot_arguments(sun_only, options, message):
    with pytest.raises(mdop.InputError, match=message):
        mdop.plot(sun_only[0], **{"plan": sun_only[1]} | options)


@pytest.mark.parametrize("buses", [13, 123])
def test_feeder_labels_never_overlap(buses):
    rng = np.random.default_rng(buses)
    lines = [{"from": rng.integers(max(0, b - 8), b), "to": b, "r_ohm": 1, "x_ohm": 1} for b in range(1, buses)]
    fields = {
        "network": {"base_kv": 11, "lines": lines},
        "loads": [{"bus": b, "p_mw": 0.1} for b in range(buses)],
        "generator_types": [{"name": "Diesel", "p_max_mw": 1}],
        "sites": [{"bus": b, "generators": ["Diesel"]} for b in range(0, buses, 6)],
    }
    figure = mdop.plot(mdop.make_case(fields, days=1), kind="feeder")
    renderer, texts = FigureCanvasAgg(figure).get_renderer(), figure.axes[0].texts
    assert {text.get_text() for text in texts} == {"Diesel", *map(str, range(buses))}
    boxes = [text.get_window_extent(renderer) for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(box.x1, box.y1) for box in boxes)


def test_the_page_is_self_contained_and_names_stay_text(odd, sun_only, tmp_path):
    page = mdop.write_report(*odd, tmp_path / "report.html").read_text(encoding="utf-8")
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/svg+"] * 5
    assert "<b>" not in page and "&lt;b&gt;" in page and "LOAD SHED: 0.25 MWh" in page
    assert "The hardest week, from 5 February 2024" in mdop.write_report(*sun_only, tmp_path / "long.html").read_text(
        encoding="utf-8"
    )


def test_names_cannot_steer_a_terminal():
    case = odd_case("a\x1b[2Jb")
    assert "\x1b" not in str(mdop.summary(case, mdop.solve(case, progress=False)))


def test_csv_holds_the_plan_and_no_formula(odd, tmp_path):
    tables = {path.stem: pd.read_csv(path) for path in mdop.export_csv(*odd, tmp_path / "new" / "folder")}
    assert tables["dispatch"][f"'{ODD}@a mw"].tolist() == pytest.approx([-0.25, 0.25], abs=1e-5)
    assert tables["lines"][f"a-{ODD} mw"].tolist() == pytest.approx([0.5, 1.25], abs=1e-5)
    assert tables["shed"]["bus"].tolist() == [f"'{ODD}"]
    assert float(tables["totals"].set_index("name")["value"]["served_mwh"]) == pytest.approx(1.75, abs=1e-5)
    cells = [cell for table in tables.values() for cell in (*table.columns, *table.to_numpy().ravel())]
    assert not [cell for cell in cells if str(cell).startswith("=")]


def test_a_failed_export_replaces_nothing(odd, tmp_path):
    (tmp_path / "design.csv").write_text("old")
    (tmp_path / "lines.csv").mkdir()
    with pytest.raises(mdop.InputError, match="lines.csv"):
        mdop.export_csv(*odd, tmp_path)
    assert (tmp_path / "design.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dispatch.csv").write_text("time,load\n2024-01-01 00:00,1\n2024-01-01 00:15,0.5\n")
    (tmp_path / "c.yaml").write_text(
        "profiles: dispatch.csv\nloads: [{p_mw: 1, profile: load}]\n"
        "generator_types: [{name: G, p_max_mw: 1, linear_cost: 80}]\nsites: [{generators: [G]}]\n"
    )
    plan = mdop.solve(mdop.load_case("c.yaml"), progress=False)
    mdop.save_plan(plan, "plan.nc")
    assert main(["report", "c.yaml", "plan.nc", "--out", "r.html", "--csv", "tables"]) == 0
    assert "Cost 30.00" in capsys.readouterr().out
    assert (tmp_path / "r.html").is_file() and (tmp_path / "tables" / "design.csv").is_file()
    mdop.save_plan(mdop.replay(mdop.load_case("c.yaml"), plan), "run.nc")
    options = ["--out", "r.html", "--no-baseline", "--no-rule-controllers", "--replay", "run.nc"]
    assert main(["report", "c.yaml", "plan.nc", *options]) == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<td>Load following" in page and "<td>Cycle charging" not in page and "baseline" not in page
    for options in (
        ["--replay", "run.nc"],
        ["--out", "plan.nc"],
        ["--out", "no/r.html"],
        ["--csv", "."],
        ["--csv", "c.yaml"],
    ):
        assert main(["report", "c.yaml", "plan.nc", *options]) == 2
        assert "mdop: error" in capsys.readouterr().err
    assert main(["report", "case1", "plan.nc"]) == 2
    mdop.save_plan(plan.assign_attrs(cost=1.0), "bad.nc")
    assert main(["report", "c.yaml", "bad.nc"]) == 1
