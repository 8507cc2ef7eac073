"""The palette, and the scale on which states are drawn."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
# A state sits in a well at 0 or ±1 if it comes this near.
NEAR_WELL = 0.1
# A scale that ends at 1 serves for states whose peak lies in this range.
UNIT_PEAKS = (0.5, 1.05)
# States are balanced about 0 if the weaker sign reaches this share of the stronger.
BALANCED = 0.5
# States that vary by less than this share of their size are uniform.
UNIFORM = 1e-6


class Scale(NamedTuple):
    low: float
    high: float
    colour_map: str

    @property
    def norm(self) -> Normalize:
        return Normalize(self.low, self.high)


def colour_scale(states: xr.DataArray) -> Scale:
    """One scale for all of a figure: −1 to 1 or 0 to 1 where that suits, or the states' range."""
    values = states.values[np.isfinite(states.values)]
    if not values.any():
        return Scale(-1.0, 1.0, DIVERGING)
    low, high = float(values.min()), float(values.max())
    peak = max(-low, high)
    has_unit_peak = UNIT_PEAKS[0] < peak < UNIT_PEAKS[1]
    is_uniform = high - low <= UNIFORM * peak
    is_balanced = min(-low, high) > BALANCED * peak
    leaves_unit_well = has_unit_peak and peak > 1 - NEAR_WELL and high - low > UNIT_PEAKS[0]
    if has_unit_peak and abs(low) < NEAR_WELL:
        return Scale(0.0, 1.0, SEQUENTIAL)
    if is_uniform or is_balanced or (leaves_unit_well and low < 0):
        limit = 1.0 if has_unit_peak else peak
        return Scale(-limit, limit, DIVERGING)
    return Scale(low, high, SEQUENTIAL)
