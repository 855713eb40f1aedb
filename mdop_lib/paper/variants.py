"""The algorithms that the reproduction compares, each as the arguments that params.yaml gives `solve`."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mdop_lib.errors import InputError


class Variant(NamedTuple):
    method: str
    sections: tuple[str, ...]  # of params.yaml; a later one overrides an earlier
    by_hand: dict[str, Any]  # how it differs from `solve`'s defaults, for a notebook that is given no such file


AS_PRINTED: dict[str, dict[str, Any]] = {  # the settings that make each of the paper's algorithms the paper's
    "printed": {"update": "prices", "safeguards": [], "keep": "last"},
    "rh": {"safeguards": []},
}
VARIANTS = {
    "printed": Variant("mpc", ("staging", "mpc", "printed"), AS_PRINTED["printed"]),
    "mpc": Variant("mpc", ("staging", "mpc", "safeguarded"), {}),
    "cuts": Variant("mpc", ("staging", "mpc", "cuts"), {"update": "cuts", "iterations": 6}),
    "rh": Variant("rh", ("staging", "rh"), AS_PRINTED["rh"]),
    "certified": Variant("certified", ("certified",), {}),
}


def settings(name: str, params: str | Path | None = None) -> dict[str, Any]:
    """The arguments of `solve` for a variant, from the file `params` if there is one."""
    if name not in VARIANTS:
        raise InputError(f"variant: {name!r} is unknown; choose one of {', '.join(VARIANTS)}")
    method, sections, by_hand = VARIANTS[name]
    if params is None:
        return {"method": method} | by_hand
    stated, found = yaml.safe_load(Path(params).read_bytes()), {"method": method}
    for section in sections:
        if not isinstance(stated.get(section), dict):
            raise InputError(f"{params}: it has no section {section!r}, from which {name!r} takes its settings")
        found |= stated[section]
    return found
