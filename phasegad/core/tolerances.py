"""The tolerances that several modules share, grouped by the question that they answer.

None has a unit. A *state scale* is the distance over which the drift changes its character, and
the *relative residual* is the drift divided by the terms that make it up: see `Linearization`.
"""

# Is a state steady? Each is a bound on the relative residual.

STEADY = 1e-10
"""A result is steady, unless rounding allows no residual this small."""
SOLVED = 1e-8
"""A state that was given, read from a file or relaxed along the way needs no further solve."""
STEADY_PATH_END = 1e-4
"""The flow near the end of a path may be replaced by its linearisation."""
NEARLY_STEADY = 1e-3
"""A steady state is so near that Newton's method, or the spectrum here, is worth trying."""

# Are two states the same? Each is a bound on their distance in state scales, but for the last.

SAME_STATE = 1e-3
"""Two solves have found one state, perhaps on different coarse grids."""
SAME_REFINED_STATE = 1e-4
"""Two solves have found one state, after both results were refined."""
TOO_CLOSE_TO_BISECT = 1e-6
"""Two given states leave no room for edge tracking between them."""
SAME_INPUT = 1e-9
"""Two given states differ only by rounding, as a start and its copy in a checkpoint do."""
SAME_PATH_POINT = 1e-2
"""Two pieces of a path meet. This distance is a fraction of the path's length."""

# Has a motion stopped? Each compares it with something else.

NEGLIGIBLE_MOTION = 1e-4
"""The distance covered in a period or a whole run, in state scales: this is no orbit."""
STOPPED_SPEED = 1e-5
"""The speed of a descent, as a fraction of its highest speed so far."""
STOPPED_SHIFT = 1e-6
"""The way that a sliding pattern has left to go, as a fraction of its longest allowed move."""
STOPPED_STEP = 1e-9
"""The length of a time step's move, as a fraction of the distance between two attractors."""
STOPPED_PARAMETER = 1e-9
"""The change of the parameter in a continuation step, as a fraction of its interval."""

# Does a field vary along a direction?

UNIFORM = 1e-5
"""A state is uniform if it varies by less than this many state scales across the box."""
INVARIANT = 1e-14
"""A flow or coefficient is invariant if this fraction of its squared gradient lies along it."""

# Is a grid fine enough? Each is the fraction of a state that a coarser grid may cut off.

SEARCH_ACCURACY = 3e-3
"""While a search approaches a saddle or an orbit."""
EDGE_ACCURACY = 1e-3
"""While edge tracking decides in which basin a state lies."""
PATH_ACCURACY = 1e-4
"""For the images of a path, and for the states on which a rate is based."""
SPECTRUM_ACCURACY = 3e-5
"""For the eigenvalues of a steady state."""
UNPINNED_ACCURACY = 1e-8
"""For a weakly pinned pattern, which a coarser grid would pin more strongly than the model does."""
CURVE_ACCURACY = 1e-10
"""For the points that continuation steps through."""
STATE_ACCURACY = 1e-13
"""For a state that is returned as a result."""
