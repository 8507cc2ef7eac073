"""Dense eigenvalues of Allen-Cahn on a large periodic grid, from its lowest Fourier modes."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from benchmarks.census.judges import judge_spectrum, require

# A two-dimensional state is judged on this many of its lowest Fourier modes, and on half as many.
MODES = 1400
LEADING = 8
RADIAL_POINTS = 4000


def judge_allen_cahn(saddle, slope, curvature):
    """Judge a saddle of index 1 under a named flow, where `slope` is W′ and `curvature` is W″."""
    model, phi = saddle.system, saddle.state
    (nx, ny), (lx, ly) = model.grid.n, model.grid.length
    mx, my = np.meshgrid(np.fft.fftfreq(nx, 1 / nx), np.fft.fftfreq(ny, 1 / ny))
    kx, ky = 2 * np.pi * mx / lx, 2 * np.pi * my / ly
    x, y = np.meshgrid(np.arange(nx) / nx, np.arange(ny) / ny)
    speeds = {"none": (0, 0), "shear": (1, 0), "cellular": (1, 1)}[model.flow]
    ux = model.gamma * speeds[0] * np.sin(2 * np.pi * y) + saddle.velocity[0]
    uy = model.gamma * speeds[1] * np.sin(2 * np.pi * x) + saddle.velocity[1]
    damping = model.kappa * (kx**2 + ky**2)

    def applied(symbol):
        return np.fft.ifft2(symbol * np.fft.fft2(phi)).real

    drift = applied(-damping) - slope(phi) + ux * applied(1j * kx) + uy * applied(1j * ky)
    residual = abs(drift).max()
    require(residual <= 1e-7 * abs(slope(phi)).max() + 1e-12, f"the drift is {residual:.2g}")
    terms = [np.fft.fft2(each, norm="forward") for each in (curvature(phi), ux, uy)]

    def matrix(rows, columns):
        apart = (rows[:, None] - rows) % ny, (columns[:, None] - columns) % nx
        reaction, along_x, along_y = (term[apart] for term in terms)
        advection = 1j * (along_x * kx[rows, columns] + along_y * ky[rows, columns])
        return advection - reaction - np.diag(damping[rows, columns])

    if np.ptp(phi, axis=1).max() < 1e-9 * abs(phi).max() and not speeds[1]:
        # Each wavenumber along x is a block of its own, and the damped ones are stable.
        open_columns = np.flatnonzero(damping[0] <= max(0, -curvature(phi).min()))
        blocks = [matrix(np.arange(ny), np.full(ny, column)) for column in open_columns]
        values = np.concatenate([np.linalg.eigvals(block) for block in blocks])
        return judge_spectrum(saddle, 1, _leading(values), 1e-12 * damping.max())

    if not model.gamma and np.ptp(phi[0]) < 1e-4 * np.ptp(phi):
        return judge_spectrum(saddle, 1, _round_spectrum(saddle, curvature), 1e-4)

    def truncated(count):
        rows, columns = np.nonzero(damping < np.sort(damping, axis=None)[count])
        basis = _real_basis(rows, columns, ny, nx)
        return _leading(np.linalg.eigvals((basis.conj().T @ matrix(rows, columns) @ basis).real))

    fine, coarse = truncated(min(MODES, phi.size // 2)), truncated(min(MODES, phi.size // 2) // 2)
    return judge_spectrum(saddle, 1, fine, abs(fine - coarse) + 1e-9)


def _round_spectrum(saddle, curvature):
    """For a disc at rest in a large box, where so few modes will not do: by angular modes."""
    phi, model = saddle.state, saddle.system
    spectrum, n = np.fft.fft2(phi, norm="forward"), len(phi)
    k = 2 * np.pi * np.fft.fftfreq(n, model.grid.length[0] / n)
    centre_x, centre_y = (-np.angle(each) / k[1] for each in (spectrum[0, 1], spectrum[1, 0]))
    h = model.grid.length[0] / 2 / RADIAL_POINTS
    r = h * (np.arange(RADIAL_POINTS) + 0.5)
    profile = (np.exp(1j * np.outer(centre_x + r, k)) @ (np.exp(1j * k * centre_y) @ spectrum)).real
    coupling = model.kappa * (r[:-1] + h / 2) / np.sqrt(r[:-1] * r[1:]) / h**2
    values = []
    for m in (0, 1, 1, 2, 2, 3, 3):
        diagonal = -model.kappa * (2 / h**2 + m**2 / r**2) - curvature(profile)
        values += list(
            eigvalsh_tridiagonal(diagonal, coupling, "i", (RADIAL_POINTS - 3, RADIAL_POINTS - 1))
        )
    return _leading(np.array(values))


def _leading(values):
    return np.sort(values.real)[::-1][:LEADING]


def _real_basis(rows, columns, ny, nx):
    """Cosines and sines, in which the matrix is real and so cheaper to diagonalise."""
    place = {mode: i for i, mode in enumerate(zip(rows.tolist(), columns.tolist(), strict=True))}
    basis = sparse.lil_array((len(place), len(place)), dtype=complex)
    for (row, column), i in place.items():
        j = place[-row % ny, -column % nx]
        if i == j:
            basis[i, i] = 1
        else:
            basis[[i, j], i] = np.array([1, 1] if i < j else [1j, -1j]) / np.sqrt(2)
    return basis.tocsr()
