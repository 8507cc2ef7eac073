"""Continuation and bifurcations."""
