"""Parsing a user's formulas, differentiating them, and evaluating them on arrays."""
