"""Released modules that now live elsewhere. Importing one by its old name gives the same module."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mdop_lib.ac": "mdop_lib.plans.ac",
    "mdop_lib.auditing": "mdop_lib.plans.audit",
    "mdop_lib.io.casefile": "mdop_lib.inputs.reader",
    "mdop_lib.io.feeder": "mdop_lib.inputs.feeders.reader",
    "mdop_lib.io.planfile": "mdop_lib.plans.file",
    "mdop_lib.io.timeseries": "mdop_lib.inputs.timeseries.reader",
    "mdop_lib.solving": "mdop_lib.api",
}


class _Forwarder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
