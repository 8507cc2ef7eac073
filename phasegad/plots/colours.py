"""Defines the palette, and chooses the colour scale on which states are drawn."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"


class Scale(NamedTuple):
    low: float
    high: float
    colour_map: str

    @property
    def norm(self) -> Normalize:
        return Normalize(self.low, self.high)


def colour_scale(states: xr.DataArray) -> Scale:
    """Choose one scale for all `states`: −1 to 1 or 0 to 1 if that suits, or else their range."""
    values = states.values[np.isfinite(states.values)]
    if not values.any():
        return Scale(-1.0, 1.0, DIVERGING)
    low, high = float(values.min()), float(values.max())
    peak = max(-low, high)
    has_unit_peak = 0.5 < peak < 1.05
    is_uniform = high - low <= 1e-6 * peak
    has_both_signs = min(-low, high) > 0.5 * peak
    leaves_unit_well = has_unit_peak and peak > 0.9 and high - low > 0.5
    if has_unit_peak and abs(low) < 0.1:  # the state rises from a well at 0
        return Scale(0.0, 1.0, SEQUENTIAL)
    if is_uniform or has_both_signs or (leaves_unit_well and low < 0):
        limit = 1.0 if has_unit_peak else peak
        return Scale(-limit, limit, DIVERGING)
    return Scale(low, high, SEQUENTIAL)
