"""What specular bounces leave of a path's power: Fresnel's coefficients, applied to the field's two components."""

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats

# ITU-R P.2040's relative permittivity, and its conductivity c * f^d in S/m at f GHz, as Sionna RT 2.2 lists them. They
# were fitted up to 100 GHz, and brick's up to 40.
_MATERIALS = {
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "glass": (6.31, 0.0036, 1.3394),
    "wood": (1.99, 0.0047, 1.0718),
    "metal": (1.0, 1e7, 0.0),
}
_GROUND_MATERIAL = "concrete"
_LOSS_PER_SIEMENS_GHZ = 17.98  # 1 / (2 pi epsilon_0), for f in GHz.
_UP = np.array([0.0, 0.0, 1.0])
FieldVectors = NDArray[np.complex128]


def permittivity(material: str, frequency_ghz: float) -> complex:
    """A material's complex relative permittivity."""
    real, conductivity, exponent = _MATERIALS[material]
    return complex(real, -_LOSS_PER_SIEMENS_GHZ * conductivity * frequency_ghz ** (exponent - 1))


def _across(direction: Floats, axis: Floats) -> Floats:
    """Unit vectors at right angles to both some directions and an axis; if the two are parallel, to the direction."""
    across = np.cross(direction, axis)
    is_parallel = np.abs(across).max(axis=1) < 1e-9
    across[is_parallel] = np.cross(direction[is_parallel], [0.6, 0.0, 0.8])
    return np.asarray(across / np.linalg.norm(across, axis=1, keepdims=True))


def _polarised(direction: Floats, polarisation: str) -> Floats:
    """The direction of the electric field of an antenna's wave, which is "vertical" or "horizontal"."""
    level = _across(direction, _UP)
    return np.cross(level, direction) if polarisation == "vertical" else level


def _bounced(field: FieldVectors, before: Floats, after: Floats, normal: Floats, epsilon: FieldVectors) -> FieldVectors:
    """A field [paths, 3] after a bounce off a half-space of some permittivity, from one direction into another."""
    cosine = np.abs((before * normal).sum(axis=1))
    root = np.sqrt(epsilon - 1 + cosine**2)
    across = _across(before, normal)
    transverse = (cosine - root) / (cosine + root) * (field * across).sum(axis=1)
    parallel = (epsilon * cosine - root) / (epsilon * cosine + root) * (field * np.cross(across, before)).sum(axis=1)
    return np.asarray(transverse[:, None] * across + parallel[:, None] * np.cross(across, after))


def reflected_power(
    direction: Floats, normal: Floats, wall_material: str, frequency_ghz: float, polarisation: str
) -> Floats:
    """The part of each path's power that its bounces leave, between antennas of one polarisation.

    direction: [paths, bounces + 1, 3] each leg's. normal: [paths, bounces, 3] each surface's; upright for the ground.
    A circular polarisation gets the mean of the two linear ones.
    """
    if polarisation == "circular":
        vertical = reflected_power(direction, normal, wall_material, frequency_ghz, "vertical")
        return (vertical + reflected_power(direction, normal, wall_material, frequency_ghz, "horizontal")) / 2
    is_ground = normal[:, :, 2] > 0
    epsilon = np.where(
        is_ground, permittivity(_GROUND_MATERIAL, frequency_ghz), permittivity(wall_material, frequency_ghz)
    )
    field = _polarised(direction[:, 0], polarisation).astype(complex)
    for i in range(normal.shape[1]):
        field = _bounced(field, direction[:, i], direction[:, i + 1], normal[:, i], epsilon[:, i])
    received = (field * _polarised(direction[:, -1], polarisation)).sum(axis=1)
    return np.asarray(received.real**2 + received.imag**2)
