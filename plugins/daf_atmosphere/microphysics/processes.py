"""The processes that single-moment schemes share: Lin, Farley and Orville (1983), whose equations are cited.

A precipitating species has n(D) = n0 exp(−λD) particles per volume and diameter, each falling at A·Dᵇ. The
functions describe it by its `size` 1/λ and its `speed` A/λᵇ. Both are zero where the species is absent, so
no rate needs a guard. Units are SI, `celsius` aside; rates are of mixing ratio, in 1/s.

Every function is a branch-free scalar kernel that keeps the precision of its arguments.
"""

import math
from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import C_WATER, L_FUSION, R_VAPOUR
from daf_atmosphere.vector_math import exp, inline, like, log_positive

BIGG_A = 0.66  # 1/K, Bigg (1953)
BIGG_B = 100.0  # 1/(m³ s)

# The Bergeron process grows crystals of 40 µm radius into snow of 50 µm.
MASS_40 = 2.46e-10  # kg
MASS_50 = 4.8e-10  # kg
RADIUS_50 = 5e-5  # m
SPEED_50 = 1.0  # m/s

# Koenig (1971): dm/dt = a1·m^a2 in grams and seconds, at −1, −2, …, −31 °C.
# fmt: off
KOENIG_A1 = 1e-6 * np.array([
    0.07939, 0.7841, 3.369, 4.336, 5.285, 3.728, 1.852, 0.2991, 0.4248, 0.7434, 1.812, 4.394, 9.145, 17.25,
    33.48, 17.25, 9.175, 4.412, 2.252, 0.9115, 0.4876, 0.3473, 0.4758, 0.6306, 0.8573, 0.7868, 0.7192, 0.6513,
    0.5956, 0.5333, 0.4834,
])
KOENIG_A2 = np.array([
    0.4006, 0.4831, 0.5320, 0.5307, 0.5319, 0.5249, 0.4888, 0.3894, 0.4047, 0.4318, 0.4771, 0.5183, 0.5463,
    0.5651, 0.5813, 0.5655, 0.5478, 0.5203, 0.4906, 0.4447, 0.4126, 0.3960, 0.4149, 0.4320, 0.4506, 0.4483,
    0.4460, 0.4433, 0.4413, 0.4382, 0.4361,
])
# fmt: on


class Moments(NamedTuple):
    """The gamma functions of the fall-speed exponent b that integrals over the sizes bring in."""

    sweep: float  # Γ(3 + b)
    fall: float  # Γ(4 + b)/6
    capture: float  # Γ(6 + b)
    ventilation: float  # Γ((5 + b)/2)


def moments(exponent: float) -> Moments:
    """The `Moments` of a species, to be worked out once, outside any loop."""
    return Moments(
        sweep=math.gamma(3 + exponent),
        fall=math.gamma(4 + exponent) / 6,
        capture=math.gamma(6 + exponent),
        ventilation=math.gamma((5 + exponent) / 2),
    )


def crystal_growth(mass: float) -> np.ndarray:
    """The growth in kg/s of a crystal of `mass` at water saturation, at −1, −2, …, −31 °C."""
    return 1e-3 * KOENIG_A1 * (1e3 * mass) ** KOENIG_A2


def crystal_growth_time(first: float = MASS_40, last: float = MASS_50) -> np.ndarray:
    """The seconds in which a crystal grows from one mass to another, at −1, −2, …, −31 °C (Eq. 34)."""
    return (last / crystal_growth(last) - first / crystal_growth(first)) / (1 - KOENIG_A2)


@inline
def mean_size(content: float, intercept: float, particle_density: float) -> float:
    """1/λ, the mean diameter, where the species has `content` = ρq ≥ 0 in kg/m³ (Eqs. 4-6)."""
    return math.sqrt(math.sqrt(content / (like(content, math.pi) * particle_density * intercept)))


@inline
def particle_speed(size: float, coefficient: float, exponent: float) -> float:
    """A/λᵇ, the speed of a particle of the mean size. `coefficient` includes any factor for thin air."""
    speed = coefficient * exp(exponent * log_positive(size))
    return speed if size > like(size, 0) else size


@inline
def fall_speed(speed: float, fall_moment: float) -> float:
    """The mass-weighted speed (Eqs. 11-13)."""
    return fall_moment * speed


@inline
def sweep_out(size: float, speed: float, intercept: float, sweep_moment: float) -> float:
    """The fraction of the air swept each second.

    Times a collection efficiency and the mixing ratio of a cloud species, it is the rate at which that
    species is accreted (Eqs. 22, 24, 25, 40, 41, 51).
    """
    return like(size, math.pi / 4) * sweep_moment * intercept * size * size * size * speed


@inline
def collection(
    collected: float, collected_size: float, size: float, intercept: float, speed_difference: float
) -> float:
    """The rate at which a species of `size` and `intercept` collects another that falls (Eqs. 27-29, 42).

    `collected` is the other's mixing ratio. The speeds are mass-weighted, and the efficiency is 1.
    """
    overlap = (like(size, 5) * collected_size + like(size, 2) * size) * collected_size
    overlap += like(size, 0.5) * size * size
    return like(size, math.pi) * intercept * size * overlap * abs(speed_difference) * collected


@inline
def capture_by_crystals(
    rain: float, size: float, speed: float, crystals: float, capture_moment: float
) -> float:
    """The rate at which rain freezes by hitting `crystals` ice crystals per m³ (Eq. 26)."""
    return like(size, math.pi / 24) * capture_moment * crystals * size * size * speed * rain


@inline
def ventilation(size: float, speed: float, viscosity: float, still: float, moving: float) -> float:
    """F = ∫ D f(D) exp(−λD) dD in m², for the ventilation factor f = still + c·Sc^⅓·Re^½ (Eq. 31).

    `moving` is c·Sc^⅓·Γ((5 + b)/2), and `viscosity` is kinematic. Lin et al. take 0.78 and c = 0.31.
    """
    return size * size * (still + moving * math.sqrt(speed * size / viscosity))


@inline
def diffusion_resistance(
    temperature: float, saturation_density: float, latent_heat: float, conductivity: float, diffusivity: float
) -> float:
    """L²/(K R_v T²) + 1/(ρ q_s ψ) in m s/kg: how conduction and diffusion hold back growth from vapour."""
    heat = (
        latent_heat * latent_heat / (conductivity * like(temperature, R_VAPOUR) * temperature * temperature)
    )
    return heat + like(temperature, 1) / (saturation_density * diffusivity)


@inline
def diffusional_growth(
    supersaturation: float, ventilated: float, intercept: float, resistance: float, air_density: float
) -> float:
    """The growth of spheres from vapour, negative in subsaturated air (Eqs. 31, 46, 52)."""
    return (
        like(ventilated, 2 * math.pi) * intercept * ventilated * supersaturation / (air_density * resistance)
    )


@inline
def heat_supply(
    celsius: float, vapour_deficit: float, latent_heat: float, conductivity: float, diffusivity: float
) -> float:
    """The heat in W/m that reaches a wet particle at 0 °C; `vapour_deficit` is ρ(q_s(0 °C) − q_v)."""
    return conductivity * celsius - latent_heat * diffusivity * vapour_deficit


@inline
def melting(
    heat: float, ventilated: float, intercept: float, air_density: float, celsius: float, accreted: float
) -> float:
    """The rate of melting, not below zero, by `heat_supply` and by warm `accreted` water (Eqs. 32, 47)."""
    from_air = like(heat, 2 * math.pi / L_FUSION) * intercept * ventilated * heat / air_density
    return max(from_air + like(heat, C_WATER / L_FUSION) * celsius * accreted, like(heat, 0))


@inline
def freezing_nuclei(celsius: float) -> float:
    """Freezing events per second and m³ of water, after Bigg (1953); zero above 0 °C."""
    supercooling = max(-celsius, like(celsius, 0))
    return like(celsius, BIGG_B) * (exp(like(celsius, BIGG_A) * supercooling) - like(celsius, 1))


@inline
def rain_freezing(rain: float, size: float, nuclei: float) -> float:
    """The rate at which rain freezes, given `freezing_nuclei` (Eq. 45)."""
    return like(size, 20 * math.pi) * nuclei * size * size * size * rain


@inline
def autoconversion(mixing_ratio: float, threshold: float, rate: float) -> float:
    """The conversion of whatever exceeds `threshold`, at `rate` per second (Eqs. 21, 37)."""
    return rate * max(mixing_ratio - threshold, like(mixing_ratio, 0))


@inline
def bergeron_from_ice(ice: float, growth_time: float) -> float:
    """The rate at which cloud ice grows into snow, given `crystal_growth_time` (Eq. 34)."""
    return ice / growth_time


@inline
def bergeron_from_cloud(converted: float, cloud_content: float, growth: float) -> float:
    """The rate at which cloud water feeds those crystals, by vapour and by riming (Eq. 33).

    `converted` is `bergeron_from_ice` times the time step, and `growth` is `crystal_growth(MASS_50)`.
    """
    riming = like(converted, math.pi * RADIUS_50**2 * SPEED_50) * cloud_content
    return converted * like(converted, 1 / MASS_50) * (growth + riming)


@inline
def affordable(available: float, demanded: float) -> float:
    """The factor, at most 1, by which to scale sinks that would take `demanded` from `available` ≥ 0."""
    return available / demanded if demanded > available else like(available, 1)
