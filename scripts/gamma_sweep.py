"""Sweep the shear rate, and watch the twisted saddle give way to the lamellar one."""

import numpy as np

import phasegad as pg

model = pg.AllenCahn(pg.Grid(128, 128), kappa=0.01, flow="shear")
sweep = pg.sweep(model, "gamma", np.linspace(0, 0.08, 17), "stripe-x")
pg.save(sweep, "gamma_sweep.nc")

for gamma, saddle in zip(sweep.values, sweep, strict=True):
    print(f"gamma = {gamma:.3f}  energy = {saddle.energy:.8f}  {saddle.status}")
