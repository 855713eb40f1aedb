"""Eq. (7) itself: a binary chooses the piece of the efficiency curve on which Eq. (8) holds with equality."""

from mdop_lib.case.battery import curve_pieces
from mdop_lib.model.declare import Model, Relation, Step
from mdop_lib.model.paper import piece_of_curve, pieces


def exact_battery(m: Model) -> None:
    every = pieces(m)
    chosen = m.variable("piece", (0, 1), range(len(every)), integer=True)

    def on_curve(i: int, t: Step) -> Relation:
        b, k = every[i]
        curve = curve_pieces(m.batteries[b].type)
        reach = m.batteries[b].unit.max_size * (1 + abs(curve[k, 1]) + curve[k, 0] / curve[:, 0].min())
        return m.p[b, t] >= piece_of_curve(m, b, k, t) - reach * (1 - chosen[i, t])

    m.every_step("eq7", on_curve, chosen.labels)
    m.every_step("piece_sign", lambda i, t: chosen[i, t] >= 0, chosen.labels)
    m.every_step(
        "one_piece", lambda b, t: sum(chosen[i, t] for i, x in enumerate(every) if x[0] == b) == 1, m.batteries
    )
