"""What one would write without phasegad, for the sheared Allen-Cahn saddle on n × n points."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, eigs

KAPPA, GAMMA, TOLERANCE = 0.01, 0.035, 1e-8


def first_fields(n):
    """The stripe, a uniform first direction, and γ sin 2πy."""
    x = np.arange(n) / n
    phi = np.tile(np.tanh(2 * np.cos(2 * np.pi * x)), (n, 1))
    return phi, np.ones((n, n)), GAMMA * np.sin(2 * np.pi * x)[:, None]


def symbols(n):
    kx, ky = 2 * np.pi * np.arange(n // 2 + 1), 2 * np.pi * fft.fftfreq(n, 1 / n)[:, None]
    return -KAPPA * (kx**2 + ky**2), 1j * np.where(np.arange(kx.size) == n // 2, 0, kx)


def paper_scheme(n=128):
    """Explicit Euler with central differences, at 0.9 of its stability limit. No index."""
    phi, v, speed = first_fields(n)
    diffusion, advection = KAPPA * n * n, speed * n / 2
    dt = 0.9 * 2 / (8 * diffusion + 3)

    def linear_terms(field):
        east, west = np.roll(field, -1, 1), np.roll(field, 1, 1)
        around = east + west + np.roll(field, 1, 0) + np.roll(field, -1, 0)
        return diffusion * around + (1 - 4 * diffusion) * field + advection * (east - west)

    for _ in range(10**6):
        square = phi * phi
        b = linear_terms(phi) - square * phi
        if np.vdot(b, b) < (n * TOLERANCE) ** 2:
            return phi
        image = linear_terms(v) - 3 * square * v
        phi += dt * (b - 2 * np.vdot(b, v) / n**2 * v)
        v += dt * (image - np.vdot(v, image) / n**2 * v)
        v *= n / np.linalg.norm(v)
    raise RuntimeError("the explicit scheme did not converge")


def semi_implicit_step(xp, transforms, n, dt=0.4):
    """One step on the Fourier coefficients of φ and v, for NumPy or JAX as `xp`."""
    (laplacian, d_dx), speed = symbols(n), first_fields(n)[2]
    weights = np.where(np.arange(n // 2 + 1) % (n // 2) == 0, 1.0, 2.0) / n**4
    forward, inverse = transforms.rfft2, transforms.irfft2
    solve = dt / (1 - dt * laplacian)

    def inner(a, b):
        return xp.vdot(a, weights * b).real

    def step(phi_hat, v_hat):
        phi, v = inverse(phi_hat), inverse(v_hat)
        square = phi * phi
        b = laplacian * phi_hat + forward((1 - square) * phi + speed * inverse(d_dx * phi_hat))
        image = laplacian * v_hat + forward((1 - 3 * square) * v + speed * inverse(d_dx * v_hat))
        turned = v_hat + solve * (image - inner(v_hat, image) * v_hat)
        moved = phi_hat + solve * (b - 2 * inner(b, v_hat) * v_hat)
        return moved, turned / xp.sqrt(inner(turned, turned)), xp.sqrt(inner(b, b))

    return step


def scipy_script(n=128):
    """The semi-implicit GAD on scipy.fft, then ARPACK for the six rightmost eigenvalues."""
    phi, v, speed = first_fields(n)
    step, (laplacian, d_dx) = semi_implicit_step(np, fft, n), symbols(n)
    phi_hat, v_hat, residual = fft.rfft2(phi), fft.rfft2(v), np.inf
    while residual > TOLERANCE:
        phi_hat, v_hat, residual = step(phi_hat, v_hat)
    phi = fft.irfft2(phi_hat)
    reaction = 1 - 3 * phi * phi

    def jacobian(flat):
        v = flat.reshape(n, n)
        v_hat = fft.rfft2(v)
        diffused = fft.irfft2(laplacian * v_hat)
        return (diffused + reaction * v + speed * fft.irfft2(d_dx * v_hat)).ravel()

    operator = LinearOperator((n * n, n * n), jacobian, dtype=float)
    start = np.random.default_rng(0).standard_normal(n * n)
    return phi, eigs(operator, 6, which="LR", ncv=40, tol=1e-6, v0=start, return_eigenvectors=False)


def jax_peer(n=128):
    """A function that runs the same semi-implicit GAD, compiled as one loop. No index."""
    import jax

    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    step = semi_implicit_step(xp, xp.fft, n)

    @jax.jit
    def search(phi, v):
        first = xp.fft.rfft2(phi), xp.fft.rfft2(v), xp.inf
        last = jax.lax.while_loop(lambda s: s[2] > TOLERANCE, lambda s: step(*s[:2]), first)
        return xp.fft.irfft2(last[0])

    return lambda: np.asarray(search(*first_fields(n)[:2]))
