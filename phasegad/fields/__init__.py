"""Equations for fields, discretised on a grid."""
