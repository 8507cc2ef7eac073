"""The rate of a transition against the shear rate, beside exp(−action/2T).

Writes rate_in_shear.png. It takes a few minutes.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import phasegad as pg

TEMPERATURE, GAMMAS = 0.012, [0, 0.05, 0.15, 0.4]
warnings.simplefilter("ignore", pg.ResolutionWarning)  # a noisy rate belongs to its grid anyway

rates, actions = [], []
for gamma in GAMMAS:
    model = pg.AllenCahn(pg.Grid(12, 12), kappa=0.02, gamma=gamma)
    saddle = pg.track_edge(model, "minus", "plus")
    rates.append(pg.transition_rate(model, "minus", saddle, TEMPERATURE))
    actions.append(pg.minimum_action_path(model, "minus", saddle).action)
    print(f"gamma = {gamma}: action {actions[-1]:.4f}. {rates[-1].status}")

values = np.array([rate.rate for rate in rates])
errors = values * [rate.relative_error for rate in rates]
figure, axes = plt.subplots(layout="constrained")
axes.errorbar(GAMMAS, values, errors, fmt="o", label="splitting")
trend = np.exp(-(np.array(actions) - actions[0]) / (2 * TEMPERATURE))
axes.plot(GAMMAS, values[0] * trend, label="exp(−action/2T), matched at γ = 0")
axes.set(xlabel="γ", ylabel="rate", ylim=(0, None))
axes.legend()
figure.savefig("rate_in_shear.png")
