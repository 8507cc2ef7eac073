"""The paper's two six-panel figures: search, save, and draw from the saved file."""

import phasegad as pg

SHEAR_RATES = {
    "shear": [0.005, 0.02, 0.035, 0.05, 0.065, 0.08],
    "cellular": [0.005, 0.02, 0.05, 0.0575, 0.0585, 0.1],
}

for flow, rates in SHEAR_RATES.items():
    model = pg.AllenCahn(pg.Grid(128, 128), kappa=0.01, flow=flow)
    pg.save(pg.sweep(model, "gamma", rates, "stripe-x"), f"{flow}_saddles.nc")
    pg.plot(f"{flow}_saddles.nc", f"{flow}_saddles.png")
    print(f"Wrote {flow}_saddles.nc and {flow}_saddles.png")
