"""The interfaces between a dynamical system and the solvers."""
