"""The action of nucleation in mid-channel against the shear rate, beside twice the barrier."""

import numpy as np

import phasegad as pg

channel = pg.Grid(64, 64, length=32, walls="y")
model = pg.CahnHilliard(channel, kappa=1, mean=-0.75, flow="couette", symmetry="-x, -y")
paths = pg.sweep_paths(model, "gamma", np.linspace(0, 0.11, 12), "minus", "nucleus", progress=True)
pg.save(paths, "action_in_channel.nc")
pg.plot(paths, "action_in_channel.png")
print(paths.status)
