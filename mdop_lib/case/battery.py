"""A battery's efficiency curve, Eq. (7), as straight pieces."""

import numpy as np

from mdop_lib.case.schema import BatteryType


def curve_pieces(battery: BatteryType) -> np.ndarray:
    """Rows (slope, offset): terminal power is the least of `slope * drawn + offset * rating` over them."""
    pieces = []
    for sign, first, rest in (
        (1, battery.discharge_efficiency, battery.discharge_curve),
        (-1, battery.charge_efficiency, battery.charge_curve),
    ):
        slope, offset = first**sign, 0.0
        pieces.append((slope, offset))
        for piece in rest:
            power = sign * piece.above
            drawn = (power - offset) / slope
            slope = piece.efficiency**sign
            offset = power - slope * drawn
            pieces.append((slope, offset))
    return np.array(list(dict.fromkeys(pieces)))


def drawn_by_piece(battery: BatteryType, power: np.ndarray, rating: float) -> np.ndarray:
    """Power drawn from store for each terminal power, by piece; the curve is the greatest of them."""
    slope, offset = curve_pieces(battery).T[:, :, None]
    return (power - offset * rating) / slope


def worst_discharge(battery: BatteryType) -> float:
    return min([battery.discharge_efficiency, *(piece.efficiency for piece in battery.discharge_curve)])
