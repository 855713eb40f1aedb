"""Released modules that now live elsewhere. An old name imports the same module, and `python -m` runs it."""

import sys
from importlib import import_module, util
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

MOVED = {  # a package takes its modules with it; the first match counts
    "ac": "plans.ac",
    "auditing": "plans.audit",
    "case.reader": "inputs.reader",
    "controllers": "planning.controllers",
    "importers": "inputs",
    "io.casefile": "inputs.reader",
    "io.feeder": "inputs.feeders.reader",
    "io.planfile": "plans.file",
    "io.timeseries": "inputs.timeseries.reader",
    "methods.certified.busbar": "certified",
    "methods.certified": "certified",
    "report": "planning.report",
    "solving": "api",
    "starter": "planning.starter",
    "studies": "planning.studies",
}


class _Forwarder:
    def __init__(self, new: ModuleSpec) -> None:
        self.new = new

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"mdop_lib.{old}."):
                found = util.find_spec(f"mdop_lib.{new}{name.removeprefix(f'mdop_lib.{old}')}")
                return found and ModuleSpec(name, cls(found), origin=found.origin)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.new.name)

    def get_code(self, name: str) -> CodeType:
        return self.new.loader.get_code(self.new.name)  # type: ignore[union-attr]


def install() -> None:
    sys.meta_path.insert(0, _Forwarder)  # ahead of Python's own, which would load a moved package's modules again
