"""Follow the twisted saddle in the shear rate, and locate where it changes."""

import phasegad as pg

model = pg.AllenCahn(pg.Grid(128, 128), kappa=0.01, flow="shear", gamma=0.005)
saddle = pg.find_saddle(model, "stripe-x")
branch = pg.follow_branch(saddle, "gamma", stop=0.08)

for kind, gamma, point in branch.bifurcations:
    before, after = branch[point - 1].index, branch[point + 1].index
    print(f"{kind:6} at gamma = {gamma:.8f}: index {before} to {after}")
pg.save(branch, "gamma_branch.nc")
pg.plot(branch, "gamma_branch.png")
