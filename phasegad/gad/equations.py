"""The equations of the gentlest ascent dynamics (Gu and Zhou, sections II A and II B).

The position follows b with its part along the unstable directions reversed, and the directions
turn towards the least stable subspace of Db. For index k they are a *frame* of k orthonormal
rows, so a complex pair, whose plane is invariant though no line in it is, does as well as any.
"""

import numpy as np

from phasegad.core.arrays import Array, combine, remove


def reflect(force: Array, frames: list[Array]) -> Array:
    """ẋ = b − 2 ⟨b, v⟩ v for one frame, and the oblique b − 2 ⟨b, w⟩ v / ⟨w, v⟩ for two."""
    v, w = frames[0], frames[-1]
    along = w @ force if len(frames) == 1 else np.linalg.pinv(np.nan_to_num(w @ v.T)) @ (w @ force)
    change = combine(2 * along, v)
    return np.subtract(force, change, out=change)


def turn(image: Array, frame: Array) -> Array:
    """v̇ = Db v − ⟨v, Db v⟩ v, where `image` is Db v for one row of `frame`, or for each."""
    return remove(image, frame)
