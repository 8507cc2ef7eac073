"""The compiler from equations to the transforms and pointwise steps that evaluate them.

graph.py            which terms act on modes and which on the grid, for any grid
nodes.py            the linear operators that have no symbol, such as Stokes flow
symbols.py          the factor by which each linear term multiplies each mode
plan.py             the order of the transforms on one grid, with the factors between them
programs.py         that plan as a list of NumPy calls
field_operator.py   the drift, the Jacobian and its adjoint, by running those programs
uniform.py          the same graph on uniform states, with no grid
"""
