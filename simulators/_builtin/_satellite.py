"""The fire-detection satellite of Sankararaman and Mahadevan (2012), in SI units.

The three models have comments in place of docstrings, since their code is fixed by their digests: see `__init__.py`.
"""

from math import asin, atan, cos, hypot, pi, radians, sin, sqrt

from .._system import Input, Model, System

EARTH_RADIUS = 6378140.0
EARTH_GRAVITY = 3.986e14  # the gravitational parameter, GM
EARTH_DIPOLE = 7.96e15  # the magnetic moment
LIGHT_SPEED = 2.9979e8
AIR_DENSITY = 5.148e-11
TARGET_DIAMETER = 235000.0
SLEW_TIME = 760.0
CROSS_SECTION = 13.85
WHEEL_SPEED = 6000.0  # rpm, left unconverted as in OpenTURNS
HOLDING_POWER = 3 * 20.0
ARRAY_EFFICIENCY = 0.22 * 0.77 * (1 - 0.0375) ** 15  # cells, assembly, and 15 years of wear
ARRAY_THICKNESS = 0.005
ARRAY_DENSITY = 700.0
ARRAY_DISTANCE = 2.0


# From the altitude H: the speed, the period, the time in eclipse, and the angle to slew across the target.
def orbit(H: float) -> dict[str, float]:
    r = EARTH_RADIUS + H
    v = sqrt(EARTH_GRAVITY / r)
    period, target = 2 * pi * r / v, TARGET_DIAMETER / EARTH_RADIUS
    return {
        "v": v,
        "dt_orbit": period,
        "dt_eclipse": period / pi * asin(EARTH_RADIUS / r),
        "theta_slew": atan(sin(target) / (1 - cos(target) + H / EARTH_RADIUS)),
    }


# The torque to control the attitude, and the power that it takes. The torque is the larger of that to slew and that
# of the four disturbances. F_s is the solar flux, theta the deviation of the moment axis, q the reflectance, R_D the
# residual dipole and C_d the drag coefficient. L_sp and L_a are the moment arms of radiation and of drag.
def attitude(
    v: float, F_s: float, theta: float, L_sp: float, q: float, R_D: float, L_a: float, C_d: float,
    theta_slew: float, I_max: float, I_min: float,
) -> dict[str, float]:  # fmt: skip
    r = EARTH_GRAVITY / v**2
    gravity = 1.5 * EARTH_GRAVITY * abs(I_max - I_min) * sin(2 * radians(theta)) / r**3
    solar = L_sp * F_s * CROSS_SECTION * (1 + q) / LIGHT_SPEED
    magnetic = 2 * EARTH_DIPOLE * R_D / r**3
    drag = 0.5 * AIR_DENSITY * L_a * C_d * CROSS_SECTION * v**2
    torque = max(4 * theta_slew * I_max / SLEW_TIME**2, hypot(gravity, solar, magnetic, drag))
    return {"tau_tot": torque, "P_ACS": WHEEL_SPEED * torque + HOLDING_POWER}


# The total power, the area of solar array that supplies it, and the largest and least moments of inertia with that
# array. Power reaches the loads with an efficiency of 0.6 in eclipse and 0.8 in daylight. The body's own moments of
# inertia are 6200, 6200 and 4700.
def power(P_ACS: float, P_other: float, F_s: float, dt_orbit: float, dt_eclipse: float) -> dict[str, float]:
    total, daylight = P_ACS + P_other, dt_orbit - dt_eclipse
    area = total * (dt_eclipse / 0.6 + daylight / 0.8) / daylight / (ARRAY_EFFICIENCY * F_s)
    length, width = sqrt(area), sqrt(area / 9)
    mass, offset = 2 * ARRAY_DENSITY * length * width * ARRAY_THICKNESS, (ARRAY_DISTANCE + length / 2) ** 2
    inertia = (
        6200 + mass * ((length**2 + ARRAY_THICKNESS**2) / 12 + offset),
        6200 + mass * (width**2 + ARRAY_THICKNESS**2) / 12,
        4700 + mass * ((length**2 + width**2) / 12 + offset),
    )
    return {"P_tot": total, "A_sa": area, "I_max": max(inertia), "I_min": min(inertia)}


def satellite_coupled() -> System:
    """The whole system, in which attitude and power feed each other."""
    return System(
        {
            "H": Input(1.5e7, 2.1e7, unit="m"),
            "P_other": Input(850, 1150, unit="W"),
            "F_s": Input(1340, 1460, unit="W/m2"),
            "theta": Input(12, 18, unit="degree"),
            "L_sp": Input(0.8, 3.2, unit="m"),
            "q": Input(0, 1),
            "R_D": Input(2, 8, unit="A m2"),
            "L_a": Input(0.8, 3.2, unit="m"),
            "C_d": Input(0.1, 1.9),
        },
        [
            Model("orbit", orbit, outputs=["v", "dt_orbit", "dt_eclipse", "theta_slew"]),
            Model("attitude", attitude, outputs=["tau_tot", "P_ACS"]),
            Model("power", power, outputs=["P_tot", "A_sa", "I_max", "I_min"]),
        ],
        outputs=["tau_tot", "P_tot", "A_sa"],
        guesses={"I_max": 6200.0, "I_min": 4700.0},  # the body without its arrays
    )


def satellite() -> System:
    """The feed-forward system, with its three weak links held at their nominal values."""
    return satellite_coupled().cut(["theta_slew", "I_max", "I_min"])
