"""Stokes flow on a small box of two axes, as the dense minimiser of η|∇v|²/2 − f·v."""

import numpy as np
from scipy.linalg import block_diag, null_space


class Stokes:
    """The flow that a chemical potential drives, among all grid fields without divergence.

    Those vanish on walls, or else have no mean. Give a periodic axis an odd number of points: on
    an even one, the shortest wave has no derivative.
    """

    def __init__(self, box):
        self.box, weights = box, box.weights.ravel()
        points = np.eye(weights.size).reshape(-1, *box.shape)
        dx, dy = (box.derivative(points, axis).reshape(weights.size, -1).T for axis in (0, 1))
        held = np.eye(weights.size)[box.wall_delta.ravel() > 0] if box.walls else weights[None]
        flows = null_space(np.vstack([np.hstack([dx, dy]), block_diag(held, held)]), rcond=1e-10)
        dissipation = (dx.T * weights) @ dx + (dy.T * weights) @ dy
        stiffness = flows.T @ block_diag(dissipation, dissipation) @ flows
        self._green = flows @ np.linalg.solve(stiffness, flows.T * np.tile(weights, 2))

    def flow(self, potential, field, viscosity):
        """The components x and y of v, along the third axis from the end."""
        force = potential[..., None, :, :] * self._gradient(field)
        rows = force.reshape(*force.shape[:-3], -1)
        return (rows @ self._green.T).reshape(force.shape) / viscosity

    def advection(self, potential, field, viscosity):
        """v·∇f."""
        return np.sum(self.flow(potential, field, viscosity) * self._gradient(field), axis=-3)

    def _gradient(self, field):
        return np.stack([self.box.derivative(field, axis) for axis in (0, 1)], axis=-3)
