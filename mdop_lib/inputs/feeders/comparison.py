"""Compare an import's loads and shunts with the power flow of its source."""

from collections.abc import Mapping

from mdop_lib.inputs.feeders.imported import NEGLIGIBLE_MVA, SHUNTS, ImportedFeeder

TOLERANCE = 1e-3  # of an element's power; OpenDSS stops when voltages move by less than 1e-4 pu
NAMED = 3  # how many of the largest differences are spelled out


def compare(tree: ImportedFeeder) -> tuple[bool, dict[str, list[str]]]:
    """Whether the loads agree one by one, and remarks on every difference in them or in the shunts."""
    tool, powers, failure = tree.solved
    if failure:
        advice = "; check its units" * ("converge" in failure)
        return False, {f"The load is not checked, as {tool} cannot solve the source ({failure}){advice}": []}
    if not tree.solved.has_load():
        return False, {f"The load is not checked, as no supply reaches it in {tool}": []}
    ours = {x.name: x.s for x in tree.loads}
    shunts = {name: s for name, s in powers.items() if name.startswith(SHUNTS)}
    loads = {name: s for name, s in powers.items() if name not in shunts and (s.real > 0 or name in ours)}
    in_loads = _differences(f"In {tool}'s power flow the loads", ours, loads)
    in_shunts = _differences(f"In {tool}'s power flow the shunts", {x.name: x.s for x in tree.shunts}, shunts)
    return not in_loads, in_loads | in_shunts


def power_text(s: complex) -> str:
    """MW + j Mvar in kW and kvar, without a part that is negligible."""
    parts = [(part * 1e3, unit) for part, unit in ((s.real, "kW"), (s.imag, "kvar")) if abs(part) > TOLERANCE * abs(s)]
    return " and ".join(f"{round(value, 2) + 0:,.6g} {unit}" for value, unit in parts) or "0 kW"


def _differences(subject: str, ours: Mapping[str, complex], theirs: Mapping[str, complex]) -> dict[str, list[str]]:
    gaps = {name: abs(theirs.get(name, 0) - ours.get(name, 0)) for name in (*ours, *theirs)}
    differing = [name for name, gap in gaps.items() if not gap <= TOLERANCE * abs(ours.get(name, 0)) + NEGLIGIBLE_MVA]
    if not differing:
        return {}
    largest = sorted(differing, key=lambda name: -gaps[name])[:NAMED]
    remark = (
        f"{subject} take {power_text(sum(theirs.values()))}, against {power_text(sum(ours.values()))} imported. "
        + (f"{len(differing):,} differ, most of all" if len(differing) > NAMED else "The difference is at")
    )
    return {
        remark: [f"{x} ({power_text(theirs.get(x, 0))}, against {power_text(ours.get(x, 0))})" for x in largest],
    }
