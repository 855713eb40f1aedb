"""Time limits, advice on a stalled search, and what a solve leaves behind. Clocks are fake: nothing here is timed."""

import math
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import highspy
import pytest
from support import battery, busbar, busbar_fields, diesel, random_case, solve, write_case

import mdop_lib as mdop
from mdop_lib.runtime import context as contexts
from mdop_lib.runtime.context import Progress, StallDetector, Stopped, printer, running
from mdop_lib.solvers import SOLVERS, highs, program
from mdop_lib.solvers.program import Clock, Solution, Target

HANG_SECONDS = 60  # turns a hang into a failure


@pytest.fixture
def now(monkeypatch):
    """The time that every clock reads, which moves only when a test sets `now.seconds`."""
    fake = SimpleNamespace(seconds=0.0)
    fake.time = fake.perf_counter = lambda: fake.seconds
    for module in (program, contexts):
        monkeypatch.setattr(module, "time", fake)
    return fake


@pytest.fixture
def deaf(now):
    """A solver that works until the deadline, and then never looks at the clock."""
    release, ended = threading.Event(), threading.Event()

    def work(_program, _clock, _target=None, _start=None, listener=None):
        now.seconds = 100.0
        for _ in range(60 * bool(listener)):
            listener(1.0, 0.0)
        release.wait(HANG_SECONDS)
        ended.set()
        return Solution(bound=1.0)

    yield SimpleNamespace(work=work, ended=ended)
    release.set()


def test_a_stop_does_not_wait_for_the_workers(deaf):
    with pytest.raises(Stopped), running("highs", 0.01, 100, None, False) as context:
        context.map(deaf.work, [(None,)])
    assert not deaf.ended.is_set()
    assert contexts.solvers_left_running()


def test_an_integer_solver_that_ignores_the_clock_is_left_within_the_grace(deaf, now):
    threads = set()

    def listen(*_):
        now.seconds += 0.5
        threads.add(threading.current_thread())

    with running("highs", 0.01, 100, None, False) as context:
        solution = context.solve_mixed(replace(SOLVERS["highs"], mixed=deaf.work), None, Target(), listen)
    assert solution.bound == -math.inf and not deaf.ended.is_set()
    assert 102 < now.seconds <= 107
    assert threads == {threading.current_thread()}


def test_polish_has_a_deadline_inside_the_grace(now, monkeypatch):
    deadlines, real = [], highs.solve_convex

    def spy(convex, clock):
        deadlines.append(clock.deadline)
        return real(convex, clock)

    monkeypatch.setattr(highs, "solve_convex", spy)
    solve(busbar([0.5], [diesel(no_load_cost=1, fixed_cost=1)]), "monolithic", time_limit=100)
    assert deadlines and all(100 < deadline < 107 for deadline in deadlines)


def test_a_clock_keeps_its_grace_when_shared_or_sent():
    clock = Clock(5.0, grace=3.0)
    assert clock.share(0.5).grace == pickle.loads(pickle.dumps(clock)).grace == 3.0


def test_tidying_that_does_not_fit_is_skipped(now, method, monkeypatch):
    case = busbar([0.03], [diesel(p_min_mw=0.05)], [battery(initial_soc=1, charge_efficiency=0.8)], existing=["G", "B"])
    late, real = [], contexts.SolveContext.map

    def listen(progress):
        if progress.message.startswith("tidying"):
            now.seconds = 104.0

    def spy(self, *arguments):
        results = real(self, *arguments)
        late.append(now.seconds > 100 and not self.message.startswith("pricing"))  # which has longer
        return results

    monkeypatch.setattr(contexts.SolveContext, "map", spy)
    plan = solve(case, method, time_limit=100, progress=listen)
    assert now.seconds == 104 and not any(late)
    assert plan.battery_dumped.any() and mdop.audit(case, plan).ok


def test_the_command_exits_without_waiting_for_a_stopped_solver(tmp_path):
    path = write_case(tmp_path, busbar_fields([diesel()]), load=[0.5, 0.5])
    script = (
        "import threading; from mdop_lib.cli import main; from mdop_lib.runtime.context import WORKER_NAME;"
        "threading.Thread(target=threading.Event().wait, name=WORKER_NAME).start(); raise SystemExit(main())"
    )
    command = [sys.executable, "-c", script, "solve", path, "--out", tmp_path / "plan.nc"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=5 * HANG_SECONDS)
    assert done.returncode == 0 and "Plan written" in done.stdout


def advice(cost_at, seconds, bound=100.0):
    detector = StallDetector()
    said = {t: detector.advice(Progress(t, "", cost_at(t), bound), 0.0025) for t in range(seconds)}
    return {t: text for t, text in said.items() if text}


def test_a_stall_is_told_once_and_then_rarely():
    said = advice(lambda _: 104.32, 3600)
    assert list(said) == [30, 630, 1830]
    assert all(words in said[30] for words in ("Ctrl-C stops and keeps", "--gap 0.044 ", "--time-limit 30 "))


def test_a_bound_that_rises_stage_by_stage_has_not_stalled_for_lack_of_a_plan():
    detector = StallDetector()
    said = [t for t in range(200) if detector.advice(Progress(t, "", math.inf, 100.0 * min(1 + t // 20, 3)), 0.01)]
    assert said == [70]


def test_a_gap_that_is_closing_or_met_has_not_stalled():
    assert not advice(lambda t: 100 + 50 * 0.99**t, 1000)


@pytest.mark.parametrize(
    ("cost", "bound", "words"), [(math.inf, 0, "no plan"), (5, 0, "no lower"), (300, 100, "barely")]
)
def test_advice_names_no_gap_that_could_not_be_asked_for(cost, bound, words):
    (text,) = advice(lambda _: cost, 60, bound).values()
    assert words in text and "--gap" not in text and "--time-limit" in text


@pytest.mark.parametrize(
    ("options", "told"), [({}, True), ({"time_limit": 1e6}, False), ({"method": "rh", "stages": 2}, False)]
)
def test_only_an_unlimited_search_says_that_it_has_stalled(options, told, monkeypatch):
    monkeypatch.setattr(contexts, "STALL_SECONDS", 0)
    seen = []
    solve(random_case(0, steps=4), **{"time_limit": None, "gap": 0.05, "progress": seen.append} | options)
    assert [step.important for step in seen if step.message.startswith("stalled")] == [True] * told


def test_an_important_message_is_printed_however_soon_it_comes(capsys):
    show = printer(2)
    for seconds, message, important in ((1, "short", True), (3, "a", False), (3.1, "b", False), (3.2, "c", True)):
        show(Progress(seconds, message, 1, 1, important))
    assert [line.split()[-1] for line in capsys.readouterr().err.splitlines()] == ["a", "c"]


def test_the_caller_can_use_highs_with_two_threads_before_and_after():
    def own_model():
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", 2)
        model.addIntegral(0, 1, obj=-1)
        return model.run()

    def session():
        for _ in range(2):
            solve(random_case(0, steps=4), gap=0.05)
            assert own_model() == highspy.HighsStatus.kOk

    with ThreadPoolExecutor(1) as fresh_thread:
        fresh_thread.submit(session).result()
