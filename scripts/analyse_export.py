"""Analyse an exported sweep with xarray alone: python analyse_export.py [gamma_sweep.nc]"""

import sys

import xarray as xr

with xr.open_dataset(sys.argv[1] if len(sys.argv) > 1 else "gamma_sweep.nc") as sweep:
    phi = sweep.phi
    table = xr.Dataset(
        {
            "energy": sweep.energy,
            "growth_rate": sweep.eigenvalue_real.isel(mode=0),
            # 1 for a state that varies across the flow only, and 0 for a stripe along y.
            "lamellar_share": phi.mean("x").var("y") / phi.var(("x", "y")),
        }
    )
    print(table.where(sweep.converged).to_dataframe().round(6))
