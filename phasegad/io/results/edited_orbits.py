"""The states along orbits, which lie apart from the rows, after a file's rows were edited."""

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Variable
from phasegad.io.results.arrangement import INNER, SINGLE_ROUNDING, Edited, Rows, transposed

_TABLE = ("orbit_point", "orbit_states", "phase")


def check_phases(rows: Rows) -> None:
    phase = rows.shared.get("phase")
    if phase is None or phase.dims != ("phase",):
        raise Edited("its coordinate phase is gone, so it holds no whole orbit")
    if not np.allclose(
        phase.data, np.arange(len(phase.data)) / len(phase.data), 0, SINGLE_ROUNDING
    ):
        raise Edited("its phases no longer cover one period evenly")


def restore_orbits(rows: Rows, state_name: str) -> bool:
    """Make a branch's table of orbits fit its points. Tells whether any of them is an orbit."""
    points = np.flatnonzero(np.isfinite(rows["period"]))
    if not points.size:
        rows.shared = {name: each for name, each in rows.shared.items() if name not in _TABLE}
        return False
    check_phases(rows)
    if state_name in rows.columns:  # or else no field was read
        table = rows.shared["orbit_states"]
        table = transposed(table, ("orbit", "phase", *(d for d in table.dims if d in INNER)))
        data = table.data[_places(rows, points, rows[state_name][points], table.data)]
        single = table._replace(dims=table.dims[1:], data=data[0])
        rows.shared["orbit_states"] = table._replace(data=data) if rows.dims else single
    rows.shared["orbit_point"] = Variable(("orbit",), points, "position of the orbit along point")
    return True


def _places(rows: Rows, points: Array, firsts: Array, orbits: Array) -> list[int]:
    """Where the table has the orbits of these `points`, which are known by their first states."""
    is_in_place = np.array_equal(rows.shared["orbit_point"].data, points)
    if is_in_place and rows["point_ending"][-1] and np.array_equal(orbits[:, 0], firsts):
        return list(range(len(points)))
    places = []
    for first in firsts:
        found = [i for i, orbit in enumerate(orbits) if np.array_equal(orbit[0], first)]
        if not found or not all(np.allclose(orbits[i], orbits[found[0]]) for i in found):
            raise Edited("its orbit_states no longer tell which orbit belongs to each point")
        places.append(found[0])
    return places
