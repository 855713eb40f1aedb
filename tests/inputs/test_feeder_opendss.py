import math
import os
from pathlib import Path

import pytest

from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.reader import import_feeder

dss = pytest.importorskip("opendssdirect")

VILLAGE = Path(__file__).parents[2] / "data/examples/village.dss"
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
    assert kva(feeder) == pytest.approx(55 + 20j)
    for words in (
        ["not connected", "3.5 kW"],
        ["disabled", "load.off"],
        ["pvsystem.roof at b (30 kW)", "load.wind"],
        ["LoadMult of 0.5"],
        ["not run", "reduce"],
        ["not run", "load.typo"],
        ["reactor.shunt (90 kvar)"],
        ["twice", "load.b"],
    ):
        assert noted(feeder, *words), words


SHAPE = "New Loadshape.s npts=2 {}\nLoad.b.yearly=s"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("Set loadmult=10", 1000 + 400j),
        ("Solve loadmu=(1 4 /)", 25 + 10j),
        ("Load.b.status=fixed\nSet loadmult=3", 100 + 40j),
        ("Set %growth=10 year=3", 121 + 48.4j),
        ("New Growthshape.g npts=2 year=[1 2] mult=[1.5 2]\nLoad.b.growth=g\nSet year=3 loadmult=2", 600 + 240j),
        ("Load.b.kva=50 pf=-0.8", 40 - 30j),
        ("Set cktmodel=positive", 300 + 120j),
        (SHAPE.format("mult=[20 80] qmult=[5 30] useactual=yes"), 80 + 30j),
        (SHAPE.format("1 [20 80]\n~ usea=true"), 80),
        (SHAPE.format('mult=[file="day (1).csv" col=2] useactual=yes'), 70),
        (SHAPE.format("mult=[20 80] useactual=yes action=normalize"), 100 + 40j),
        (SHAPE.format("mult=(file=gone.csv)"), 100 + 40j),
        ("New Loadshape.default_a 2 1 [3 9] useactual=y\nNew Loadshape.t like=default_a\nLoad.b.daily=t", 9),
    ],
)
def test_loads_are_the_engines(read, tmp_path, more, expected):
    (tmp_path / "day (1).csv").write_text("1,30\n2,70\n")
    feeder = read(more)
    assert kva(feeder) == pytest.approx(expected)
    assert "agrees with OpenDSS" in " ".join(repr(feeder).split())


@pytest.mark.parametrize(
    ("shunt", "expected"),
    [
        ("Capacitor.c kv=10 cuf=5", -2j * math.pi * 60 * 5e-6 * 10_000**2 / 1e3),
        ("Capacitor.c kv=12 kvar=144", -100j),
        ("Capacitor.c kv=10 kvar=90 conn=delta", -90j),
        ("Capacitor.c kv=10 kvar=90 bus2=star.1.1.1", -90j),
        ("Capacitor.c kv=10 numsteps=3 kvar=[25 25 25] states=[1 0 1]", -50j),
        ("Capacitor.c kv=10 kvar=90\nOpen capacitor.c 1 2", -60j),
        ("Reactor.c r=600 x=800", 60 + 80j),
    ],
)
def test_shunts_take_what_their_admittance_does(read, shunt, expected):
    feeder = read("New " + shunt.replace(" ", " bus1=b ", 1), capacitors=True)
    assert kva(feeder) - (100 + 40j) == pytest.approx(expected, rel=1e-5)
    assert set(lines(feeder)) == {"a-b"}


@pytest.mark.parametrize(
    "circuit",
    [
        "Set DefaultBaseFrequency=50\nNew Circuit.x bus1=a basekv=10",
        "New Circuit.x bus1=a basekv=10 basefreq=50 frequency=50\nSet frequency=50",
        "New Circuit.x bus1=a basekv=10 basefreq=50 frequency=50",
        "New Circuit.x bus1=a basekv=10\nSet basefreq=50",
    ],
)
def test_fifty_hertz(read, circuit):
    parts = "New Line.l bus1=a bus2=b r1=1 x1=2 basefreq=50\nNew Line.m bus1=b bus2=c r1=1 x1=6 basefreq=60\n"
    found = lines(read(parts + HIGH_LOAD, circuit + "\n"))
    assert [found[name]["x_ohm"] for name in ("a-b", "b-c")] == pytest.approx([2, 5], rel=1e-3)


@pytest.mark.parametrize(
    ("bases", "kv"),
    [("Set voltagebases=[33, 11]", 11), ("SetkVBase bus=b kvll=11", 11), ("Set voltagebases=[33 .4]", 12), ("", 12)],
)
def test_a_level_has_the_scripts_voltage_base(read, bases, kv):
    feeder = read(
        "New Transformer.t buses=[a b] kvs=[33 12] kvas=[2000 2000] xhl=5 %rs=[.5 .5]\n"
        f"New Line.l bus1=b bus2=c normamps=100\n{HIGH_LOAD}{bases}",
        "New Circuit.x bus1=a basekv=33\n",
    )
    assert feeder.fields()["network"]["base_kv"] == kv
    assert lines(feeder)["b-c"]["limit_mva"] == pytest.approx(math.sqrt(3) * kv * 0.1, rel=1e-5)
    assert ohms(lines(feeder)["a-b"]) == pytest.approx((0.01 + 0.05j) * 12**2 / 2)
    assert noted(feeder, "Turns ratios", "transformer.t") == (kv == 11)


TO_NEUTRAL = "New Load.c{0} phases=1 bus1=c.{0} kv=5.77 kw=50 kvar={1}\n"
BETWEEN_PHASES = "New Load.c phases=1 conn=delta bus1=c.1.3 kv=10 kw=50 pf=1\n"


@pytest.mark.parametrize(
    ("load", "r_ohm", "mva"),
    [
        (BETWEEN_PHASES, 20, 0.5),
        (BETWEEN_PHASES + "Disable vsource.source", 20, 0.5),
        (BETWEEN_PHASES + "Open line.ab", 20, 0.5),
        ("New Transformer.t phases=1 buses=[c.3.1 d.1] kvs=[10 .23]\nNew Load.d phases=1 bus1=d.1 kv=.23", 20, 0.5),
        ("New Load.c phases=2 bus1=c.1.3 kv=10 kw=50", 15, 1 / math.sqrt(3)),
        (TO_NEUTRAL.format(1, 30) + TO_NEUTRAL.format(3, -6), 15, 1 / math.sqrt(3)),
    ],
)
def test_two_wires(read, load, r_ohm, mva):
    line = lines(read(f"New Line.l phases=2 bus1=b.3.1 bus2=c.3.1 rmatrix=[10|0 10] normamps=50\n{load}"))["b-c"]
    assert (line["r_ohm"], line["limit_mva"]) == pytest.approx((r_ohm, mva), rel=1e-5)


SPUR = "New Line.bc bus1=b bus2=c r1=1 x1=2 r0=1 x0=2\nNew Load.c bus1=c kv=10 kw=60 kvar=0\n"


@pytest.mark.parametrize(
    ("control", "closed"),
    [
        ("SwtControl.s line.bc 1 open", False),
        ("SwtControl.s\n~ switchedobj=line.bc act=o", False),
        ("SwtControl.s line.bc state=open\nSwtControl.s.action=close", True),
        ("SwtControl.s line.bc action=open lock=yes", True),
        ("SwtControl.s line.bc action=open\nSolve\nClose line.bc 1", True),
        ("SwtControl.s line.bc action=open\nSet controlmode=off", True),
        ("SwtControl.s line.bc normal=closed state=open\nReset", True),
        ("SwtControl.s line.bc normal=open state=closed\nSolve mode=daily", False),
        ("Fuse.f line.ab 1 line.bc 1 action=open", False),
        ("Fuse.f line.bc ratedcurrent=0.1", True),
        ("Recloser.r line.bc", True),
        ("Relay.r line.bc state=open", False),
    ],
)
def test_switches_have_the_engines_state(read, control, closed):
    feeder = read(f"{SPUR}New {control}")
    assert kva(feeder).real == pytest.approx(160 if closed else 100)
    assert "agrees with OpenDSS" in " ".join(repr(feeder).split())


@pytest.mark.parametrize("state", ["open closed closed", "closed closed open"])
def test_one_blown_fuse(read, state):
    feeder = read(f"{SPUR}New Fuse.f line.bc state=[{state}]")
    assert ohms(lines(feeder)["b-c"]) == pytest.approx(1.5 + 3j) and noted(feeder, "phases are open", "line.bc")
    assert noted(feeder, "power flow", "load.c (40 kW, against 60 kW)")


def test_an_open_tertiary_leaves_two_windings(read):
    feeder = read(PATHS["three windings"] + "Open transformer.t 3")
    assert ohms(lines(feeder)["b-c"]) == pytest.approx((0.03 + 0.05j) * 10**2 / 0.3, rel=1e-5)


def test_plants_and_machines_are_the_engines(read):
    feeder = read(
        "New Generator.g 3 b 10 (2 50 *)\nNew PVSystem.p bus1=b kv=10 pmpp=1.5e1\nNew PVSystem.q like=p\n"
        "Disable pvsystem.p\nNew IndMach012.m bus1=b kv=10 kw=200 kva=250"
    )
    assert noted(feeder, "left out", "generator.g at b (100 kW), pvsystem.q at b (15 kW).")
    assert kva(feeder).real == pytest.approx(300) and kva(feeder).imag > 40


def test_a_difference_from_the_power_flow_is_reported(read):
    """An impedance of 100 kW at 20 kV takes a quarter of that at 10 kV."""
    stiff = "New Circuit.x bus1=b basekv=10 mvasc3=1e8 mvasc1=1e8\n"
    feeder = read("New Load.b bus1=b kv=20 kw=100 kvar=0 model=2", stiff)
    assert "the loads take 25 kW, against 100 kW imported" in feeder.notes[0] and "agrees" not in repr(feeder)
    assert noted(read("Edit Load.b kw=1e5 vminpu=0 vlowpu=0"), "not checked", "does not converge")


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


def test_screened_elements_write_nothing(read, tmp_path, monkeypatch):
    """Their harmful properties, by name, shortened and by position."""
    monkeypatch.chdir(tmp_path)
    feeder = read(
        "New Loadshape.s npts=2 mult=[20 80] useactual=yes action=dblsave act=sngsave\n"
        "Load.b.yearly=s\nNew Generator.g bus1=b kv=10 kw=5 debug=yes usermodel=gone.dll\n~ dutystart=0 yes\n"
        "New Storage.s bus1=b kv=10 debugtrace=yes dynadll=gone.dll\nNew Relay.r line.ab debugtrace=yes\n"
        "New Transformer.t buses=[b c] kvs=[10 10]\nNew RegControl.r transformer=t winding=2 debugtrace=yes\n"
        "Set tracecontrol=yes demandinterval=yes log=yes year=1 mode=yearly\nReset\nSolve"
    )
    assert kva(feeder) == pytest.approx(80)
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]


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
        ("Set loadmult=0", "LoadMult at or below zero"),
        ("New Loadshape.s useactual=yes mult=(file=gone.csv)", "line 4: cannot find gone.csv"),
        ("New Loadshape.s npts=2000000000 useactual=yes", "line 4: loadshape.s has npts"),
        ("New 'Loadshape.s\" npts=1 mult=[1] action=dblsave \"'", "line 4: .* is not an element"),
    ],
)
def test_bad_scripts(read, more, message):
    with pytest.raises(InputError, match=f"master.dss: .*{message}"):
        read(more)
