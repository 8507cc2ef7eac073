"""The GAD family, Newton-Krylov, spectra, and the search that combines them."""
