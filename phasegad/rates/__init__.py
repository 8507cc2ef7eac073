"""Transition rates, by splitting and by Kramers' formula."""
