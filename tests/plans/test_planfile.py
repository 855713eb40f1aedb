"""Plan files hold what format 1 promises, and those saved by the first version still open."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import busbar, diesel, solve

import mdop_lib as mdop

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMAT_1 = {
    "generator": {"generator_built": "1"},
    "generator time": {"generator_on": "1", "generator_p": "MW", "generator_q": "Mvar"},
    "battery": {"battery_built": "1", "battery_mva": "MVA"},
    "battery time": {"battery_p": "MW", "battery_q": "Mvar", "battery_energy": "MWh"},
    "bus time": {"shed_p": "MW", "shed_q": "Mvar", "voltage_pu": "pu"},
    "line time": {"line_p": "MW", "line_q": "Mvar"},
    "renewable": {"renewable_mw": "MW"},
    "renewable time": {"renewable_p": "MW"},
}


@pytest.fixture(scope="module")
def case():
    return mdop.load_case(FIXTURES / "format1.yaml")


def check_format(path):
    with xr.open_dataset(path) as stored:
        for dims, variables in FORMAT_1.items():
            for name, units in variables.items() if "renewable" not in dims or "renewable" in stored.dims else ():
                assert (stored[name].dims, stored[name].units) == (tuple(dims.split()), units)
        for values in stored.data_vars.values():
            assert values.dtype == values.encoding["dtype"] == np.float64 and values.units
        assert all(isinstance(label, str) for label in stored.bus.values)
        assert stored.time.dtype.kind == "M"
        assert stored.attrs["format"] == 1
        assert {"method", "solver", "status", "cost"} <= set(stored.attrs)
        if "lower_bound" in stored.attrs:
            assert stored.gap == pytest.approx((stored.cost - stored.lower_bound) / stored.lower_bound, abs=1e-6)


def test_a_saved_plan_is_format_1_and_reads_back_whole(case, method, tmp_path):
    plan = solve(case, method, gap=0.01, stages=2, iterations=1)
    mdop.save_plan(plan, tmp_path / "plan.nc")
    check_format(tmp_path / "plan.nc")
    back = mdop.load_plan(tmp_path / "plan.nc")
    xr.testing.assert_identical(back, plan)
    assert back.method == method
    assert back.generator.values.tolist() == ["Big@650", "Small@650"]
    assert back.bus.values.tolist() == ["650", "007"]
    assert mdop.audit(case, back).ok


def test_empty_dimensions_and_odd_labels_survive(tmp_path):
    case = busbar([0.5], [diesel("Größe 1/2 ☀", linear_cost=2)])
    plan, path = solve(case), tmp_path / "plän 1.nc"
    mdop.save_plan(plan, path)
    check_format(path)
    back = mdop.load_plan(path)
    assert (back.sizes["battery"], back.sizes["line"]) == (0, 0)
    assert "renewable_mw" not in back
    assert back.generator.item() == "Größe 1/2 ☀@busbar"
    mdop.save_plan(back, path)
    assert mdop.audit(case, mdop.load_plan(path)).ok
    assert solve(case, design=back).cost == pytest.approx(1)


def test_the_first_version_s_files_still_open_and_mean_the_same(case):
    check_format(FIXTURES / "format1.nc")
    plan = mdop.load_plan(FIXTURES / "format1.nc")
    assert mdop.audit(case, plan).ok
    assert solve(case).cost == pytest.approx(plan.cost, rel=2e-5)
    assert solve(case, design=plan).cost == pytest.approx(plan.cost, rel=2e-5)


@pytest.mark.parametrize("share", [0, 0.001, 0.5])
def test_a_file_cut_short_is_refused(tmp_path, share):
    whole = (FIXTURES / "format1.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(mdop.InputError, match="cut.nc"):
        mdop.load_plan(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda plan: plan.assign_attrs(format=2), "format 2 is newer.*upgrade"),
        (lambda plan: plan.drop_attrs(), "not a plan"),
        (lambda plan: plan.drop_dims("time"), "not a plan"),
    ],
)
def test_other_netcdf_files_are_refused(tmp_path, change, message):
    change(mdop.load_plan(FIXTURES / "format1.nc")).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(mdop.InputError, match=message):
        mdop.load_plan(tmp_path / "other.nc")


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path, monkeypatch):
    def fill_the_disk(self, path, **_):
        Path(path).write_text("half")
        raise RuntimeError("NetCDF: HDF error")

    (tmp_path / "plan.nc").write_text("old")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(mdop.InputError, match="plan.nc: cannot write"):
        mdop.save_plan(mdop.load_plan(FIXTURES / "format1.nc"), tmp_path / "plan.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.nc", "old")]
