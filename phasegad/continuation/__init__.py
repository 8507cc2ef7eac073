"""Branches of states and curves of bifurcations, by pseudo-arclength continuation."""
