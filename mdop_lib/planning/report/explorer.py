"""Controls for a notebook: change a case, solve it while watching, and compare two runs."""

import os
import threading
import warnings
from contextlib import suppress
from html import escape
from typing import Any

from mdop_lib.api import METHODS, solve
from mdop_lib.case import Case
from mdop_lib.errors import InputError, NoPlanError, require
from mdop_lib.inputs.reader import BUNDLED, load_case
from mdop_lib.planning.report.canvas import image
from mdop_lib.planning.report.comparison import Solved, comparison
from mdop_lib.planning.report.duals import has_duals
from mdop_lib.planning.report.plots import KINDS, ONE_YEAR_KINDS, YEARS, plot
from mdop_lib.planning.report.summary import summary
from mdop_lib.runtime.context import Progress

__all__ = ["explorer"]

MOST_RUNS = 20  # that are kept; a year's plan takes tens of MB
OWN_FILE = "a file of mine…"
PRICES = {  # for each control, the list of types and the fields that it scales
    "Running cost ×": ("generator_types", ("no_load_cost", "linear_cost", "quadratic_cost")),
    "Generator price ×": ("generator_types", ("fixed_cost",)),
    "Battery price ×": ("battery_types", ("fixed_cost", "cost_per_mva", "cost_per_mwh")),
    "PV, wind price ×": ("renewable_types", ("fixed_cost", "cost_per_mw")),
}
FUEL, LOAD, START = "Running cost ×", "Load ×", "Start"
DAYS, GAP, LIMIT, STAGES, PASSES = "Days", "Gap, %", "Time limit, s", "Stages, S", "Passes, N"
RANGES = {  # the least and the most that each control accepts
    DAYS: (0.01, 36_600),
    GAP: (0, 99),
    LIMIT: (1, 1_000_000),
    STAGES: (1, 10_000),
    PASSES: (1, 1000),
    LOAD: (0.001, 1000),
    **dict.fromkeys(PRICES, (0, 1000)),
}


def _scaled(source: str, days: float, start: str | None, factors: dict[str, float]) -> Case:
    case = _loaded(source, days, start)
    if all(factor == 1 for factor in factors.values()):
        return case
    fields = case.spec.model_dump()
    overrides = {
        "load_scale": case.spec.load_scale * factors[LOAD],
        "economics.fuel_price_per_litre": case.spec.economics.fuel_price_per_litre * factors[FUEL],
    }
    for name, (key, prices) in PRICES.items():
        for each in fields[key]:
            each |= {price: each[price] * factors[name] for price in prices if each[price] is not None}
        overrides[key] = fields[key]
    return load_case(source, days, start=start, overrides=overrides)


def _check(control: Any) -> None:
    """A bounded widget would silently put another value in place of a bad one."""
    name, value = control.description, control.value
    (low, high), whole = RANGES[name], name in (STAGES, PASSES)
    if not low <= value <= high or (whole and value % 1):
        raise InputError(f"{name}: {value:g} is not a {'whole ' * whole}number from {low:,} to {high:,}")


def _loaded(source: str, days: float, start: str | None) -> Case:
    """If it fails, it is read again without the start and the days, to find which control is at fault."""
    try:
        return load_case(source, days, start=start)
    except InputError as error:
        if start and (_loads(source, days, None) or _loads(source, None, None)) and not _loads(source, None, start):
            raise InputError(f"{START}: {error}") from error
        if _loads(source, None, start) or _loads(source, 1, start):
            raise InputError(f"{DAYS}: {error}") from error
        raise


def _loads(source: str, days: float | None, start: str | None) -> bool:
    with suppress(InputError):
        return load_case(source, days, start=start).steps > 0
    return False


def _picture(run: Solved, kind: str, inches: float = 10) -> str:
    if kind == "duals" and not has_duals(run.plan):
        return "<p>Only a run of the method mpc, with two stages or more, has duals.</p>"
    if kind in (ONE_YEAR_KINDS if run.case.has_life else [YEARS]):
        return f"<p>Only a case {'without' if run.case.has_life else 'with'} a project or scenarios has this view.</p>"
    figure = plot(run.case, run.plan, kind)
    if kind != "feeder":  # whose size follows from its labels
        figure.set_size_inches(inches, figure.get_figheight() * (0.5 + inches / 20))
    return image(figure, f"{kind} of run {run.label}")


def _as_text(markup: str) -> str:
    """Keep MathJax away from the dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="line-height: 1.4">{markup}</div>'


class Explorer:
    """Show it as a cell's last line. `runs` holds the (label, case, plan) of each finished solve."""

    def __init__(self, case: str, days: float, start: str) -> None:
        w = require("ipywidgets", "notebooks")
        self.runs: list[Solved] = []
        self._count, self._stopping = 0, threading.Event()
        self._thread: threading.Thread | None = None

        def field(kind: Any, name: str, width: str = "280px", **options: Any) -> Any:
            return kind(description=name, style={"description_width": "135px"}, layout={"width": width}, **options)

        bundled = sorted({file.stem for folder in BUNDLED for file in folder.glob("*.yaml")})
        chosen = case if case in bundled else OWN_FILE
        self._case = field(w.Dropdown, "Case", options=[*bundled, OWN_FILE], value=chosen)
        self._path = field(w.Text, "File", "564px", value="" if case in bundled else case, placeholder="my_case.yaml")
        self._days = field(w.FloatText, DAYS, value=days, step=0.25)
        self._start = field(w.Text, START, value=start, placeholder="the case's own")
        self._method = field(w.Dropdown, "Method", options=METHODS)
        self._gap = field(w.FloatText, GAP, value=1, step=0.25)
        self._limit = field(w.FloatText, LIMIT, value=120, step=30)
        self._stages = field(w.FloatText, STAGES, value=6, step=1, tooltip="Stages of mpc and rh")
        self._passes = field(w.FloatText, PASSES, value=3, step=1, tooltip="Passes of mpc")
        self._factors = {name: field(w.FloatText, name, value=1, step=0.1) for name in (LOAD, *PRICES)}
        self._solve = w.Button(description="Solve", button_style="primary", icon="play")
        self._stop = w.Button(description="Stop", icon="stop", disabled=True, tooltip="Stop and keep the best plan")
        self._status, self._message, self._summary, self._figure, self._table, self._figures = (
            w.HTML() for _ in range(6)
        )
        self._shown, self._a, self._b = (
            w.Dropdown(description=x, layout={"width": "440px"}) for x in ("Run", "A", "B")
        )
        self._kind = w.ToggleButtons(options=(*KINDS, YEARS), style={"button_width": "110px"})
        self._table.layout.flex, self._figures.layout.flex = "0 0 auto", "1 1 480px"

        def row(*children: Any) -> Any:
            return w.HBox(children, layout={"flex_flow": "row wrap"})

        pages = [
            w.VBox([self._shown, self._figure, self._summary]),
            w.VBox([row(self._a, self._b), row(self._table, self._figures)]),
        ]
        self._tabs = w.Tab(pages, titles=["One run", "Compare two"])
        self._results = w.VBox([self._kind, self._tabs], layout={"display": "none"})
        columns = [
            w.VBox([self._case, self._days, self._start, self._factors[LOAD]]),
            w.VBox([self._factors[name] for name in PRICES]),
            w.VBox([self._method, self._stages, self._passes, self._gap, self._limit]),
        ]
        buttons = row(self._solve, self._stop, self._status)
        self._widget = w.VBox([row(*columns), self._path, buttons, self._message, self._results])

        self._solve.on_click(self._begin)
        self._stop.on_click(self._ask_to_stop)
        for control in (self._case, self._method):
            control.observe(self._show_what_applies, "value")
        for control in (self._shown, self._a, self._b, self._kind):
            control.observe(self._chosen, "value")
        self._show_what_applies()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self._widget._repr_mimebundle_(**options) | {"text/plain": "The explorer; run this cell to use it."}

    def _show_what_applies(self, _: Any = None) -> None:
        self._path.layout.display = None if self._case.value == OWN_FILE else "none"
        self._stages.disabled = self._method.value not in ("mpc", "rh")
        self._passes.disabled = self._method.value != "mpc"

    def _say(self, text: str, colour: str = "#d62728") -> None:
        style = f"border-left: 5px solid {colour}; background: {colour}18; padding: .4em .8em; white-space: pre-wrap"
        self._message.value += _as_text(f'<div style="{style}">{escape(text)}</div>')

    def _begin(self, _: Any = None) -> None:
        if self._solve.disabled:  # a second click was already on its way
            return
        self._message.value, self._status.value = "", "Reading the case…"
        source = self._path.value.strip().strip("\"'") if self._case.value == OWN_FILE else self._case.value
        factors, start = {name: box.value for name, box in self._factors.items()}, self._start.value.strip()
        staging = {
            name: box for name, box in (("stages", self._stages), ("iterations", self._passes)) if not box.disabled
        }
        try:
            for control in (self._days, self._gap, self._limit, *staging.values(), *self._factors.values()):
                _check(control)
            if not source:
                raise InputError("File: type the path of a case file, or choose a bundled case")
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                case = _scaled(source, self._days.value, start or None, factors)
        except InputError as error:
            self._status.value = ""
            return self._say(str(error))
        for text in dict.fromkeys(str(each.message) for each in caught):
            self._say(text, "#e8821e")
        label = [case.name, f"{case.days:g} d" + f" from {start}" * bool(start), self._method.value]
        label += [f"{box.description[-1]}={box.value:g}" for box in staging.values()]
        label += [f"{name}{factor:g}" for name, factor in factors.items() if factor != 1]
        options = {"method": self._method.value, "gap": self._gap.value / 100, "time_limit": self._limit.value}
        options |= {name: int(box.value) for name, box in staging.items()}
        # The summary repeats each warning headed in capitals, and the solver's thread has no cell to print in.
        warnings.filterwarnings("ignore", "(?-i:[A-Z ]+): ", module=__name__)
        self._stopping.clear()
        self._solve.disabled, self._stop.disabled, self._status.value = True, False, "Solving…"
        # The kernel must stay free, or it would not hear the Stop button.
        self._thread = threading.Thread(target=self._work, args=(case, ", ".join(label), options), daemon=True)
        self._thread.start()

    def _ask_to_stop(self, _: Any = None) -> None:
        if not self._stop.disabled:
            self._stopping.set()
            self._stop.disabled, self._status.value = True, "Stopping, within about 10 s…"

    def _progress(self, progress: Progress) -> None:
        self._status.value = _as_text(f'<code style="white-space: pre-wrap">{escape(str(progress))}</code>')
        finishing = progress.message.startswith(("done", "tidying"))  # a stop then would lose the plan
        if self._stopping.is_set() and not finishing:
            self._stopping.clear()
            raise KeyboardInterrupt

    def _work(self, case: Case, label: str, options: dict[str, Any]) -> None:
        try:
            plan = solve(case, progress=self._progress, **options)
            self._count += 1
            self.runs[:] = [*self.runs[1 - MOST_RUNS :], Solved(f"{self._count}: {label}", case, plan)]
            self._offer()
        except Exception as error:  # nobody would see this thread's traceback
            expected = isinstance(error, InputError | NoPlanError)
            self._status.value = ""
            self._say(str(error) if expected else f"Unexpected {type(error).__name__}: {error}")
        finally:
            self._solve.disabled, self._stop.disabled = False, True

    def _offer(self) -> None:
        """Show the newest run, and compare it with the one before."""
        labels = [run.label for run in self.runs]
        for box, label in ((self._shown, labels[-1]), (self._a, labels[-2:][0]), (self._b, labels[-1])):
            box.unobserve(self._chosen, "value")
            box.options = labels
            box.value = label
            box.observe(self._chosen, "value")
        self._chosen()
        self._results.layout.display = None

    def _chosen(self, _: Any = None) -> None:
        runs, kind = {run.label: run for run in self.runs}, self._kind.value
        if not all(box.value in runs for box in (self._shown, self._a, self._b)):
            return
        shown, a, b = (runs[box.value] for box in (self._shown, self._a, self._b))
        self._summary.value, self._figure.value = summary(shown.case, shown.plan)._repr_html_(), _picture(shown, kind)
        if a is b:
            self._table.value, self._figures.value = "Solve again with other settings, or choose two runs.", ""
        else:
            self._table.value = _as_text(comparison(a, b))
            self._figures.value = f"<b>A</b><br>{_picture(a, kind, 7.5)}<br><b>B</b><br>{_picture(b, kind, 7.5)}"


def explorer(case: str | os.PathLike[str] = "case1", days: float = 1, *, start: str | None = None) -> Explorer:
    """Controls for a notebook: change a case's load and prices, solve it, and compare two runs.

    Args:
        case: The case file, or the name of a bundled case, that the controls start on.
        days: The horizon that they start on.
        start: Its first date or time; omitted, the case's own.

    Returns:
        The controls, to show as a cell's last line. Their `runs` holds the `label`, `case` and `plan` of each of the
        last 20 solves.

    Raises:
        InputError: An argument is of the wrong kind, or the `notebooks` extra is not installed.
    """
    try:
        return Explorer(os.fspath(case), float(days), str(start or ""))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("explorer takes a case's name or path, then a number of days: explorer('case1', 1)") from error
