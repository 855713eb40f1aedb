import math
import os
from pathlib import Path

import pytest

from mdop_lib.errors import InputError
from mdop_lib.importers.feeders.reader import import_feeder

dss = pytest.importorskip("opendssdirect")

VILLAGE = Path(__file__).parents[1] / "data/examples/village.dss"
SMALL = """New Circuit.small bus1=a basekv=10
New Line.ab bus1=a bus2=b r1=1 x1=2 r0=3 x0=6 length=1
New Load.b bus1=b kv=10 kw=100 kvar=40
"""
LOOP = "New Line.bc bus1=b bus2=c\nNew Line.ca bus1=c bus2=a\n"


@pytest.fixture
def read(tmp_path):
    def read(more, start=SMALL, **options):
        (tmp_path / "master.dss").write_text(start + more)
        return import_feeder(tmp_path / "master.dss", **options)

    return read


def lines(feeder):
    return {f"{x['from']}-{x['to']}": x for x in feeder.fields()["network"]["lines"]}


def ohms(line):
    return complex(line["r_ohm"], line["x_ohm"])


def kva(feeder):
    return sum(complex(x["p_mw"], x["q_mvar"]) for x in feeder.fields()["loads"]) * 1e3


def noted(feeder, *words):
    return any(all(word in note for word in words) for note in feeder.notes)


def test_village():
    feeder = import_feeder(VILLAGE)
    found = lines(feeder)
    assert kva(feeder) == pytest.approx(1200 + 520j)
    assert len(found) == 8 and noted(feeder, "open", "line.tie") and noted(feeder, "capacitor.harbour", "left out")
    assert ohms(found["station-market"]) == pytest.approx(1.8 * (0.31 + 0.35j), rel=1e-5)
    assert found["station-market"]["limit_mva"] == pytest.approx(math.sqrt(3) * 11 * 0.27, rel=1e-5)
    assert ohms(found["hill-farms"]) == pytest.approx(3 * 3.5 * (1.42 + 0.82j), rel=1e-5)
    assert found["hill-farms"]["limit_mva"] == pytest.approx(11 / math.sqrt(3) * 0.1, rel=1e-5)
    assert ohms(found["market-clinic"]) == pytest.approx((0.012 + 0.04j) * 11**2 / 0.25, rel=1e-5)
    assert found["market-clinic"]["limit_mva"] == 0.25


def test_capacitors_are_constant_loads_on_request():
    feeder = import_feeder(VILLAGE, capacitors=True, profile="meter")
    assert kva(feeder) == pytest.approx(1200 + 370j)
    assert feeder.fields()["loads"][-1] == {"bus": "harbour", "p_mw": 0, "q_mvar": -0.15}


ONE_PHASE_UNIT = "New Transformer.t{0} phases=1 buses=[b.{0} c.{0}] kvs=[5.7735 0.23094] kvas=[50 50] xhl=3 %rs=[1 1]\n"
CENTRE_TAP = """New Transformer.t phases=1 windings=3 buses=[b.1.0 s.1.0 s.0.2] kvs=[5.7735 .12 .12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
New Line.drop phases=2 bus1=s.1.2 bus2=c.1.2 rmatrix=[.02|.008 .02] xmatrix=[.01|.007 .01] length=1
New Load.c1 bus1=c.1 phases=1 kv=.12 kw=2 kvar=1
New Load.c2 bus1=c.2 phases=1 kv=.12 kw=2 kvar=1
"""
LOW_LOAD = "New Load.c bus1=c kv=0.4 kw=10 kvar=5\n"
HIGH_LOAD = "New Load.c bus1=c kv=10 kw=100 kvar=50\n"
PATHS = {
    "bank": "".join(ONE_PHASE_UNIT.format(i) for i in (1, 2, 3)) + LOW_LOAD,
    "centre tap": CENTRE_TAP,
    "low side first": "New Transformer.t buses=[c b] kvs=[0.4 10] kvas=[200 200] xhl=4 %rs=[1 1]\n" + LOW_LOAD,
    "off nominal": "New Transformer.t buses=[b c] kvs=[10.5 0.42] kvas=[200 200] xhl=4 %rs=[1 1]\n" + LOW_LOAD,
    "three windings": "New Transformer.t windings=3 buses=[b c d] kvs=[10 0.4 3] kvas=[300 200 100] xhl=5 xht=7 xlt=4 "
    "%rs=[1 2 3] ppm=0\n" + LOW_LOAD,
    "autotransformer": "New AutoTrans.t buses=[b c] kvs=[10 6] kvas=[500 500] xhx=5 %rs=[.5 .5] ppm=0\n"
    "New Load.c bus1=c kv=6 kw=30 kvar=10\n",
    "two phases": "New Line.l phases=2 bus1=b.3.1 bus2=c.3.1 rmatrix=[4|1 4] xmatrix=[5|2 5] cmatrix=[0|0 0] length=1\n"
    "New Load.c1 bus1=c.1 phases=1 kv=5.7735 kw=20 kvar=9\nNew Load.c3 bus1=c.3 phases=1 kv=5.7735 kw=20 kvar=9\n",
    "parallel": "New Line.l bus1=b bus2=c r1=2 x1=3 c1=0 length=1\nNew Line.m bus1=c bus2=b r1=5 x1=1 c1=0 length=1\n"
    + HIGH_LOAD,
    "reactor": "New Reactor.r bus1=b bus2=c r=1 x=4\n" + HIGH_LOAD,
    "geometry": "New WireData.w rac=0.3 runits=km gmrac=0.6 gmrunits=cm diam=1.6 radunits=cm normamps=300\n"
    "New LineGeometry.g nconds=4 nphases=3 reduce=y\n"
    + "".join(f"~ cond={i + 1} wire=w x={i * 0.6} h=9 units=m\n" for i in range(4))
    + "New Line.l bus1=b bus2=c geometry=g length=3000 units=ft\n"
    + HIGH_LOAD,
}


@pytest.mark.parametrize("kind", PATHS)
def test_reduced_impedance_gives_the_losses_that_opendss_finds(read, kind, monkeypatch, tmp_path):
    start = "New Circuit.x bus1=b basekv=10 mvasc3=1e8 mvasc1=1e8\n"
    network = read(PATHS[kind], start).fields()["network"]
    feeding = {x["to"]: x for x in network["lines"]}
    z, bus = 0, "c"
    while bus != "b":
        z, bus = z + ohms(feeding[bus]) / network["base_kv"] ** 2, feeding[bus]["from"]
    monkeypatch.chdir(tmp_path)
    dss.Text.Commands(f"clear\n{start}{PATHS[kind]}set tolerance=1e-10\nsolve")
    supplied = -complex(*dss.Circuit.TotalPower()) / 1e3
    assert z.real * abs(supplied) ** 2 == pytest.approx(dss.Circuit.Losses()[0] / 1e6, rel=0.01)
    if kind != "geometry":  # whose charging is dropped
        assert z.imag * abs(supplied) ** 2 == pytest.approx(dss.Circuit.Losses()[1] / 1e6, rel=0.02)


def test_limits(read):
    assert "limit_mva" not in lines(read(""))["a-b"]
    assert lines(read("Line.ab.normamps=400"))["a-b"]["limit_mva"] == pytest.approx(6.9282)
    twice_as_long = "Edit Line.ab normamps=100\nNew Line.ab2 bus1=a bus2=b r1=1 x1=2 length=2 normamps=100"
    assert lines(read(twice_as_long))["a-b"]["limit_mva"] == pytest.approx(1.5 * math.sqrt(3), rel=1e-5)
    assert lines(read(PATHS["bank"]))["b-c"]["limit_mva"] == pytest.approx(0.15)


@pytest.mark.parametrize(
    "opening",
    [
        "open line.ca 2",
        "Open object=Line.CA term=1",
        "disable Line.ca",
        "~ enabled=no",
        "Line.ca.enabled=false",
        "batchedit line.^c.* enabled=no",
        "New SwtControl.s SwitchedObj=Line.ca SwitchedTerm=1 Action=open",
        "New SwtControl.s SwitchedObj=Line.ca Normal=open",
        "New Recloser.r MonitoredObj=Line.ca state=open",
    ],
)
def test_ways_to_open_a_switch(read, opening):
    feeder = read(LOOP + opening)
    assert set(lines(feeder)) == {"a-b", "b-c"} and noted(feeder, "line.ca")


def test_a_loop_is_named_and_can_be_opened(read):
    with pytest.raises(InputError, match="not radial.*--open") as error:
        read(LOOP)
    assert all(f"line.{name}" in str(error.value) for name in ("ab", "bc", "ca"))
    assert set(lines(read(LOOP, open_lines="BC"))) == {"a-b", "a-c"}
    with pytest.raises(InputError, match="--open nope"):
        read(LOOP, open_lines="nope")


def test_phases_that_part_and_meet_are_no_loop(read):
    apart = "".join(
        f"New Transformer.r{i} phases=1 buses=[b.{i} m{i}.{i}] kvs=[5.7735 5.7735] kvas=[500 500] xhl=1e-4 %rs=[0 0]\n"
        f"New RegControl.r{i} transformer=r{i}\n"
        f"New Line.j{i} phases=1 bus1=m{i}.{i} bus2=c.{i} rmatrix=[1] xmatrix=[2] length=1\n"
        for i in (1, 2, 3)
    )
    feeder = read(apart + HIGH_LOAD)
    assert set(lines(feeder)) == {"a-b", "b-c"} and noted(feeder, "Regulators", "transformer.r2")
    assert ohms(lines(feeder)["b-c"]) == pytest.approx(1 + 2j, rel=1e-3)


def test_islands_plants_and_settings_are_reported(read):
    feeder = read(
        "New Line.xy bus1=x bus2=y\nNew Load.y bus1=y kw=7 kvar=1\nNew Load.off bus1=b kw=9 enabled=no\n"
        "New PVSystem.roof bus1=b.1 pmpp=30 kva=35\nNew Load.wind bus1=b kw=-20 kvar=0\nSet loadmult=0.5\nReduce\n"
        "New Reactor.shunt bus1=b kv=10 kvar=90\nNew Load.b bus1=b kw=110 kvar=40\nEdit Load.typo kw=1\n"
    )
    assert kva(feeder) == pytest.approx(110 + 40j)
    for words in (
        ["not connected", "7 kW"],
        ["disabled", "load.off"],
        ["pvsystem.roof at b (30 kW)", "load.wind"],
        ["LoadMult of 0.5"],
        ["not run", "reduce"],
        ["not run", "load.typo"],
        ["reactor.shunt (90 kvar)"],
        ["twice", "load.b"],
    ):
        assert noted(feeder, *words), words


def test_a_microgrid_whose_supply_is_open(read):
    assert kva(read("open line.ab")) == pytest.approx(100 + 40j)
    assert kva(read("disable vsource.source")) == pytest.approx(100 + 40j)


def test_a_windows_study_leaves_no_trace(tmp_path, monkeypatch):
    model, elsewhere = tmp_path / "My Feeder", tmp_path / "elsewhere"
    (model / "Parts").mkdir(parents=True)
    elsewhere.mkdir()
    (model / "Parts/Loads.DSS").write_text(
        "// Montréal\r\nNew Loadshape.day npts=24 mult=(file=gone.csv) action=dblsave\r\nRedirect ..\\more\r\n"
        "New Load.c bus1=b kW = @size,kvar=(2 5 *) daily=day ! kw=1\r\n",
        encoding="cp1252",
    )
    (model / "More.dss").write_text("New Load.d bus1=b\n/* kw=3\nnonsense */\n~kw=1 kvar=0\n", encoding="utf-16")
    (model / "Master.dss").write_text(f"Clear\n{SMALL}var @size=50\nred parts\\loads.dss\n", encoding="utf-8-sig")
    (model / "Run.dss").write_text(
        'Compile "C:\\Users\\me\\My Feeder\\MASTER.DSS"\nNew EnergyMeter.m Line.ab 1\n~ action=save\n'
        "New Generator.g bus1=b kw=5 debugtrace=yes\nSet DemandInterval=true recorder=yes\nSolve mode=daily\n"
        "BusCoords gone.csv\nShow voltages\nsh taps\nExport powers\nPlot circuit\nSave circuit\nDOScmd echo hi > hi\n"
    )
    monkeypatch.chdir(elsewhere)
    before = sorted(tmp_path.rglob("*"))
    with pytest.warns(UserWarning, match="cp1252"):
        assert kva(import_feeder("../My Feeder/Run.dss")) == pytest.approx(151 + 50j)
    assert sorted(tmp_path.rglob("*")) == before and Path(os.getcwd()) == elsewhere.resolve()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Redirect gone.dss", "line 4: cannot find gone.dss"),
        ("Redirect master.dss", "line 4: master.dss includes itself"),
        ("New Line.x bus1=b bus2=c linecode=nope", "line 4: .*nope"),
        ("New Lien.x bus1=b", "line 4: 'lien.x'"),
        ("Nwe Line.x", "line 4: 'nwe' is not an OpenDSS command"),
        ("Edit Load.b kw=much", "line 4"),
        ("Clear", "defines no circuit"),
        ("disable load.b", "no load"),
    ],
)
def test_bad_scripts(read, more, message):
    with pytest.raises(InputError, match=f"master.dss: .*{message}"):
        read(more)
