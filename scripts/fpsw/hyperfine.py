"""The components of the listed multiplets. docs/reference/line-list.md credits the values."""

from collections.abc import Iterator

# Each component's rest frequency in GHz, and its share of the flux when the line is thin.
Components = tuple[tuple[float, float], ...]

# Of linear molecules with one nucleus that splits their lines: its spin, eQq and the spin-rotation
# constant in MHz, and the last rung whose satellites matter.
_NUCLEI = {
    "HCN": (1.0, -4.7078, 0.0101, 4),
    "H13CN": (1.0, -4.7078, 0.0101, 4),
    "HC3N": (1.0, -4.3192, 0.0010, 5),
    "C17O": (2.5, 4.337, -0.0304, 3),
}

# MHz from the listed frequency, and relative strength. Of N2H+ and NH3, components within 0.2 km/s
# may be joined, and the faintest are left out.
# fmt: off
_TABULATED = {
    "N2H+(1-0)": (
        (-1.7820, 1), (-1.4871, 5), (-1.3500, 3), (0.0757, 5), (0.3722, 7), (0.5663, 3),
        (2.8618, 3),
    ),
    "N2H+(2-1)": (
        (-2.200, 0.21), (-2.010, 0.43), (-1.879, 1.98), (-1.746, 5.01), (-1.622, 3.59),
        (-1.413, 7.00), (-1.158, 1.31), (-0.279, 7.92), (-0.154, 2.76), (0.084, 35.38),
        (0.171, 20.10), (0.463, 3.11), (0.577, 2.13), (1.105, 0.44), (2.583, 1.04), (2.718, 1.34),
        (2.795, 1.39), (2.930, 3.12), (3.033, 1.42),
    ),
    "N2H+(3-2)": (
        (-1.888, 3.35), (-1.459, 0.22), (-0.624, 1.54), (-0.384, 9.14), (-0.249, 9.45),
        (-0.073, 8.96), (0.067, 61.57), (0.361, 0.74), (0.567, 1.12), (2.171, 0.44), (2.460, 1.14),
        (2.593, 1.76),
    ),
    "NH3(1,1)": (
        (-1.5690, 3.70), (-1.5267, 7.41), (-0.6233, 4.63), (-0.5895, 9.26), (-0.0364, 1.85),
        (-0.0249, 2.59), (-0.0152, 15.00), (0.0118, 30.56), (0.5735, 5.56), (0.6177, 8.33),
        (1.5342, 3.70), (1.5452, 7.41),
    ),
    "NH3(2,2)": (
        (-2.0593, 5.00), (-1.2954, 5.19), (-0.0430, 3.44), (0.0001, 72.75), (0.0437, 3.44),
        (1.2948, 5.19), (2.0594, 5.00),
    ),
    "NH3(3,3)": (
        (-2.3142, 2.59), (-1.6845, 2.81), (-0.0667, 4.37), (0.0004, 81.38), (0.0688, 3.46),
        (1.6844, 2.81), (2.3147, 2.59),
    ),
    "NH3(4,4)": ((-2.455, 1.62), (-1.953, 1.63), (0, 93.50), (1.954, 1.63), (2.456, 1.62)),
    "NH3(5,5)": ((-2.569, 1.09), (-2.129, 1.09), (0, 95.63), (2.121, 1.09), (2.561, 1.09)),
    "NH3(6,6)": ((-2.635, 0.78), (-2.255, 0.78), (0, 96.86), (2.255, 0.78), (2.635, 0.78)),
    "CN(1-0,J=1/2-1/2)": ((-67.909, 1), (-47.122, 8), (-20.787, 8), (0, 10)),
    "CN(1-0,J=3/2-1/2)": ((-2.850, 10), (0, 27), (8.674, 8), (17.937, 8), (29.461, 1)),
    "CN(2-1,J=3/2-1/2)": ((-42.987, 1), (-27.368, 8), (0, 27), (4.134, 8), (19.753, 10)),
    "CN(2-1,J=5/2-3/2)": (
        (-0.590, 63), (0, 100), (1.115, 37.5), (12.639, 12), (17.347, 12), (30.576, 0.5),
    ),
    "CN(3-2,J=5/2-3/2)": ((-39.292, 0.5), (-23.423, 12), (-11.924, 12), (0, 100), (3.859, 100.5)),
    "CN(3-2,J=7/2-5/2)": ((0, 72.28), (0.774, 22.22), (14.003, 2.72), (17.179, 2.72)),
    "CCH(1-0,J=3/2-1/2)": ((-32.793, 1), (0, 10), (11.687, 5)),
    "CCH(1-0,J=1/2-1/2)": ((0, 5), (5.176, 2), (44.481, 1)),
    "CCH(3-2,J=7/2-5/2)": ((-26.140, 1), (0, 27), (2.222, 20)),
    "CCH(3-2,J=5/2-3/2)": ((0, 14), (2.483, 9), (13.949, 1)),
    # These are K components, whose ratios depend on the gas. They are a cold cloud's.
    "CH3OH(96.7)": ((-2.013, 15), (0, 20), (3.175, 3)),
    "CH3OH(145.1)": ((-9.398, 3), (-5.717, 16), (0.033, 20)),
}
# fmt: on


def components_of(name: str, ghz: float) -> Components:
    """By rising frequency, of a line that the list has at `ghz`. A single line has none."""
    species, _, rungs = name.partition("(")
    parts = list(_TABULATED.get(name, ()))
    if species in _NUCLEI:
        *constants, last = _NUCLEI[species]
        upper = int(rungs.partition("-")[0])
        parts = sorted(_split(upper, *constants)) if upper <= last else []
    total = sum(strength for _, strength in parts)
    return tuple((ghz + mhz / 1e3, strength / total) for mhz, strength in parts)


def _split(j: int, spin: float, eqq: float, coupling: float) -> Iterator[tuple[float, float]]:
    """MHz from the unsplit line J to J - 1, and the relative strength, of each F to F'."""

    def levels(j: int) -> dict[float, float]:
        """Casimir's quadrupole energy and the spin-rotation energy, by F."""
        energies = {}
        for f in (j + spin - step for step in range(int(2 * min(j, spin)) + 1)):
            c = f * (f + 1) - spin * (spin + 1) - j * (j + 1)
            casimir = 0.75 * c * (c + 1) - spin * (spin + 1) * j * (j + 1)
            casimir /= 2 * spin * (2 * spin - 1) * (2 * j - 1) * (2 * j + 3)
            energies[f] = coupling * c / 2 - eqq * casimir
        return energies

    for f, upper in levels(j).items():
        a, b, c, d = j + f + spin + 1, j + f - spin, j - f + spin, spin + f - j + 1
        strengths = {f + 1: c * (c - 1) * d * (d + 1) / (f + 1)}
        if f:
            strengths[f] = a * b * c * d * (2 * f + 1) / (f * (f + 1))
            strengths[f - 1] = a * (a - 1) * b * (b - 1) / f
        for f_lower, lower in levels(j - 1).items():
            if strengths.get(f_lower):
                yield upper - lower, strengths[f_lower]
