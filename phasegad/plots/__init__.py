"""Figures of results. `dispatch.plot` chooses the function that draws a Dataset."""
