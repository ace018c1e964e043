"""An aluminium plate with an elliptical hole, clamped at one end and loaded at the other.

The plate is in plane stress, and is solved by scikit-fem (`pip install scikit-fem`). Units are mm, N and MPa.
"""

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity

LENGTH = 300.0
POISSON = 0.33
DENSITY = 2.7e-6  # kg/mm^3
GRAVITY = 9.81  # m/s^2

HOLE_ASPECT = 1.5  # the hole's length over its height
CELLS = 12  # along each edge of the plate, and from the hole to that edge
CLAMP_ZONE = 15  # Stress is infinite at the clamp's corners, so the peak is sought beyond this distance.


def loads(mass, acceleration, angle):
    """The force on the tip from a mass that accelerates at an angle to the vertical."""
    force = mass * GRAVITY * acceleration
    return {"pull": force * np.sin(np.radians(angle)), "shear": force * np.cos(np.radians(angle))}


def _mesh(height, hole):
    """Rings of triangles from the hole out to the plate's edge, which are thinnest at the hole."""
    corners = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])
    square = np.linspace(corners, np.roll(corners, -1), CELLS, endpoint=False, axis=1).ravel()
    circle = square / abs(square)
    rim = hole * height / 2 * (HOLE_ASPECT * circle.real + 1j * circle.imag)
    edge = (LENGTH * square.real + 1j * height * square.imag) / 2
    outwards = np.linspace(0, 1, CELLS + 1)[:, None] ** 1.5
    nodes = (LENGTH / 2 + rim + outwards * (edge - rim)).ravel()

    here = np.arange(nodes.size).reshape(CELLS + 1, -1)
    beside = np.roll(here, -1, axis=1)
    lower = np.reshape([here[:-1], beside[:-1], beside[1:]], (3, -1))
    upper = np.reshape([here[:-1], beside[1:], here[1:]], (3, -1))
    return skfem.MeshTri(np.array([nodes.real, nodes.imag]), np.hstack([lower, upper]))


def plate(pull, shear, height, thickness, hole, modulus):
    """The peak von Mises stress, and how far the tip sinks."""
    mesh = _mesh(height, hole)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    mu = 1000 * modulus / (2 * (1 + POISSON))
    lam = 1000 * modulus * POISSON / (1 - POISSON**2)  # Lame's first parameter in plane stress

    tip = basis.boundary(lambda x: np.isclose(x[0], LENGTH))
    traction = skfem.LinearForm(lambda v, _: (pull * v[0] - shear * v[1]) / (height * thickness))
    clamped = basis.get_dofs(lambda x: np.isclose(x[0], 0))
    stiffness = linear_elasticity(lam, mu).assemble(basis)
    displacement = skfem.solve(*skfem.condense(stiffness, traction.assemble(tip), D=clamped))

    (ux, uy), (vx, vy) = basis.interpolate(displacement).grad
    along = lam * (ux + vy) + 2 * mu * ux
    across = lam * (ux + vy) + 2 * mu * vy
    von_mises = np.sqrt(along**2 - along * across + across**2 + 3 * (mu * (uy + vx)) ** 2)
    beyond_clamp = np.asarray(basis.global_coordinates())[0] > CLAMP_ZONE
    vertical_at_tip = basis.nodal_dofs[1, np.isclose(mesh.p[0], LENGTH)]
    return {"stress": von_mises[beyond_clamp].max(), "deflection": -displacement[vertical_at_tip].mean()}


def margin(stress, strength, height, thickness, hole):
    """The share of the material's strength that is used, and the plate's own mass."""
    hole_area = np.pi / 4 * HOLE_ASPECT * (hole * height) ** 2
    return {"usage": stress / strength, "plate_mass": DENSITY * thickness * (LENGTH * height - hole_area)}
