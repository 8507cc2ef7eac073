"""Expected values from a separate solver (Newton-GMRES to 3e-12, dense Galerkin spectra).

Allen-Cahn with κ = 0.01 on the unit square; `fd2` is on 128 × 128 points. A state is
(flow, family, γ, energy, index, the real parts of the four rightmost eigenvalues).
"""

# fmt: off
STATES = {
    "spectral": [
        ("shear", "twisted", 0, 0.1865962249, 1,
         (0.0815676, 0.0, -0.31321658, -0.31321658)),
        ("shear", "twisted", 0.005, 0.1868694052, 1,
         (0.08247868, 0.0, -0.31182733, -0.31191762)),
        ("shear", "twisted", 0.02, 0.191011843, 1,
         (0.09734781, 0.0, -0.29070602, -0.2911906)),
        ("shear", "twisted", 0.035, 0.2005250902, 1,
         (0.1401822, 0.0, -0.23494893, -0.24095985)),
        ("shear", "twisted", 0.05, 0.2181228743, 1,
         (0.2652064, 0.0, -0.08336539, -0.13436854)),
        ("shear", "lamellar", 0.065, 0.1865962249, 1,
         (0.0815676, 0.0, -0.35655511, -0.35655511)),
        ("shear", "lamellar", 0.08, 0.1865962249, 1,
         (0.0815676, 0.0, -0.35782962, -0.35782962)),
        ("cellular", "twisted", 0.005, 0.1868677263, 1,
         (0.08248437, -8e-08, -0.32228155, -0.32257441)),
        ("cellular", "twisted", 0.02, 0.1905939451, 1,
         (0.0988023, -3.854e-05, -0.33001043, -0.33001043)),
        ("cellular", "twisted", 0.05, 0.202063648, 1,
         (0.29467497, -0.01040558, -0.12935905, -0.12935905)),
        ("cellular", "twisted", 0.0575, 0.2032921508, 1,
         (0.42290446, -0.02884564, -0.02884564, -0.04413153)),
        ("cellular", "twisted", 0.0585, 0.2033528492, 1,
         (0.44380681, -0.01367162, -0.01367162, -0.0581193)),
        ("cellular", "cross", 0.02, 0.2033834799, 2,
         (0.4807066, 0.32473558, -0.01400904, -0.01400904)),
        ("cellular", "cross", 0.065, 0.2033938276, 3,
         (0.47532472, 0.00573889, 0.00573889, -0.16445522)),
        ("cellular", "cross", 0.1, 0.2034071104, 1,
         (0.46999074, -0.02191321, -0.02191321, -0.39592248)),
    ],
    "fd2": [
        ("shear", "twisted", 0, 0.1865749967, 1,
         (0.0815516, 0.0, -0.31315331, -0.31315331)),
        ("shear", "twisted", 0.005, 0.1868480528, 1,
         (0.08246166, 0.0, -0.3117631, -0.31185555)),
        ("shear", "twisted", 0.02, 0.1909887358, 1,
         (0.09731364, 0.0, -0.29063045, -0.29114852)),
        ("shear", "twisted", 0.035, 0.2004986398, 1,
         (0.14009569, 0.0, -0.23496773, -0.24088046)),
        ("shear", "twisted", 0.05, 0.2180879381, 1,
         (0.26491616, 0.0, -0.08362284, -0.1343994)),
        ("shear", "lamellar", 0.065, 0.1865749967, 1,
         (0.0815516, 0.0, -0.35648129, -0.35648129)),
        ("shear", "lamellar", 0.08, 0.1865749967, 1,
         (0.0815516, 0.0, -0.35775452, -0.35775452)),
        ("cellular", "twisted", 0.005, 0.1868463749, 1,
         (0.08246734, -8e-08, -0.32221283, -0.32250832)),
        ("cellular", "twisted", 0.02, 0.1905710834, 1,
         (0.09876481, -3.847e-05, -0.32995, -0.32995)),
        ("cellular", "twisted", 0.05, 0.2020403754, 1,
         (0.29424534, -0.0103668, -0.12961217, -0.12961217)),
        ("cellular", "twisted", 0.0575, 0.2032727221, 1,
         (0.4221201, -0.02933848, -0.02933848, -0.04377992)),
        ("cellular", "twisted", 0.0585, 0.2033342744, 1,
         (0.44295778, -0.01420687, -0.01420687, -0.05751938)),
        ("cellular", "cross", 0.02, 0.2033665491, 2,
         (0.48061709, 0.324773, -0.01399746, -0.01399746)),
        ("cellular", "cross", 0.065, 0.2033769638, 3,
         (0.4752294, 0.00575593, 0.00575593, -0.16427873)),
        ("cellular", "cross", 0.1, 0.2033903402, 1,
         (0.46988749, -0.02192391, -0.02192391, -0.39588948)),
    ],
}
# fmt: on
BIFURCATIONS = {
    "spectral": {
        ("shear", "twisted", "branch"): 0.05288827,
        ("shear", "twisted", "fold"): 0.05358629,
        ("cellular", "twisted", "hopf"): 0.05937788,
        ("cellular", "cross", "branch"): 0.05995967,
        ("cellular", "cross", "hopf"): 0.07283462,
    },
    "fd2": {
        ("shear", "twisted", "branch"): 0.05290109,
        ("shear", "twisted", "fold"): 0.05359784,
        ("cellular", "twisted", "hopf"): 0.05941446,
        ("cellular", "cross", "branch"): 0.05999711,
        ("cellular", "cross", "hopf"): 0.07285004,
    },
}
# Steady states with a viscosity, as (energy, leading eigenvalues): by dense Galerkin on two grids.
STOKES = {
    "shear": (0.187040133, [0.083263, 0, -0.738925]),
    "beyond the fold": (0.20942396, [0.194954, 0, -0.170783]),
    "couette": (0.17575344, [0.051923, 0, -0.028956]),
    "droplet": (0.072790786, [0, -0.14864, -34.128]),
}
PLANAR = {
    "m1": [0.59311623, 0.76547496],
    "m2": [5.87695855, 6.25067053],
    "s": [1.79542175, 3.30884991],
}
SLOW_FAST = {
    "m1": [0.46434425, 0.69847661],
    "m2": [2.20384074, 5.98041583],
    "m3": [5.71092279, 6.23693304],
    "s1": [1.28418887, 3.44839363],
    "s2": [3.56893225, 6.07350792],
}
# The nucleus of tilted Allen-Cahn in Couette flow, with φ = −1 on both walls, by dense Galerkin.
FIXED_WALLS = {"energy": 0.177574854, "eigenvalues": [0.118944, 0, -0.001786]}
BRATU_FOLD = 3.513830719
TWISTED, LAMELLAR = 0.2005250902, 0.1865962249  # the energies at γ = 0.035 under shear

# The least action from φ = −1 to the lamellar saddle in shear, by γ, at κ = 0.01 on 32² points.
LAMELLAR_ACTIONS = {
    0.0525: 0.373193,
    0.065: 0.373055,
    0.08: 0.372383,
    0.1: 0.371205,
    0.15: 0.369169,
    0.3: 0.370521,
    1.0: 0.373193,
}
# The barrier and the action of the nucleus in mid-channel, by γ: Cahn-Hilliard in Couette flow,
# at κ = 1 and a mean of −0.75, on 64² points in a square of side 32.
CHANNEL_PATHS = {0: (1.42935, 2.8587), 0.1: (1.516736, 3.2523)}
# The stripe of index 1 on a periodic line, by dense Newton on 96 and 128 points.
AVERAGES = {
    "equation": "0.01*lap(r) + r - r^3 - 0.1 + 0.2*average(r^2)",
    "mean": 0.13490485,
    "std": 0.63539431,
    "eigenvalues": [0.1164836, 0, -1.0721197],
}

# Unstable orbits under a forcing: the twisted orbit of Allen-Cahn at κ = 0.01 in the flow
# 0.08 sin(2πy) cos(t), and that of x' = x − x³ + 0.5 cos(t).
FORCED_SHEAR = {"mean_energy": 0.19118203, "leading_exponent": 0.098171}
FORCED_DOUBLE_WELL = {"x_at_0": -0.245059062, "exponent": 0.79217963}
