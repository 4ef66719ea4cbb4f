"""Clouds, sunlight in two bands and long waves in four (Molteni 2003).

Absorptivities are optical depths for p0 of air, or for that with 1 kg/kg of vapour, or for full cloud.
"""

import math
from typing import Any

import numpy as np

from daf_common.lanes import WIDTH, maximum, minimum, uniform, where

from ._column import BANDS, LAYERS, LOWEST, NOWHERE, SIGMA, SKY, THICKNESS, at_bottom
from ._constants import DAY, STEFAN_BOLTZMANN, YEAR
from ._lanes import exp, inlined, zeros

SOLAR_CONSTANT = 4 * 342.0  # W/m²
OBLIQUITY = math.radians(23.44)
ECCENTRICITY = 0.0167
PERIHELION, MARCH_EQUINOX, DECEMBER_SOLSTICE = 2.5 * DAY, 78.9 * DAY, -10 * DAY  # after New Year
OZONE_ABSORPTION = 0.015  # share of sunlight, above the top and again in the top layer
POLAR_NIGHT_COOLING = 10.0  # W/m²
TROPICAL_COOLING = 0.025  # share of sunlight at the equator, for the slow ascent that one layer cannot have

CLOUD_FREE_HUMIDITY = 0.3
LEAST_CLOUD_WATER = 2e-4  # kg/kg of vapour; a drier layer has no cloud
RAIN_CLOUD = 0.2  # cover for the square root of 1 mm a day
MOST_CLOUD_RAIN = 10.0  # mm a day
CLOUD_ALBEDO = 0.35
MARINE_ALBEDO = 0.105  # the least that clouds reflect over open sea, for the unresolved stratocumulus

NEAR_INFRARED_SHARE = 0.05
VISIBLE_AIR, VISIBLE_AEROSOL, VISIBLE_VAPOUR = 0.033, 0.033, 22.0
VISIBLE_CLOUD, MOST_VISIBLE_CLOUD = 15.0, 0.15  # per kg/kg of vapour at cloud base, and its limit
NEAR_INFRARED_VAPOUR = 15e3

WINDOW_AIR, CARBON_DIOXIDE, WEAK_VAPOUR, STRONG_VAPOUR = 0.3, 4.0, 700.0, 50e3
THICK_CLOUD, THIN_CLOUD = 12.0, 0.6
OPAQUE_SHARE = 0.05  # of black-body emission, which passes only between the ground and the lowest layer
SURFACE_EMISSIVITY = 0.98


def sky(sine: np.ndarray, time: float) -> np.ndarray:
    """`SKY` records at these sines of latitude, for the day around `time`, in seconds since 1970."""
    turn = 2 * math.pi / YEAR
    anomaly, equinox = turn * (time - PERIHELION), turn * (MARCH_EQUINOX - PERIHELION)
    longitude = anomaly - equinox + 2 * ECCENTRICITY * (math.sin(anomaly) - math.sin(equinox))
    declination = math.asin(math.sin(OBLIQUITY) * math.sin(longitude))
    cosine = np.sqrt(1 - sine**2)
    steady, daily = sine * math.sin(declination), cosine * math.cos(declination)
    sunset = np.arccos(np.clip(-steady / daily, -1, 1))
    nearness = 1 + 2 * ECCENTRICITY * math.cos(anomaly)
    sunlight = SOLAR_CONSTANT / math.pi * nearness * (sunset * steady + daily * np.sin(sunset))
    slant = 1 + (1 - steady - daily) ** 2
    # Ozone is thicker towards the poles, most of all in the northern winter.
    winter = max(0.0, math.cos(turn * (time - DECEMBER_SOLSTICE)))
    poleward = 1.5 * sine**2 - 0.5
    upper, lower = 1 - poleward, 1 + winter * sine + 1.8 * poleward
    absorbed = OZONE_ABSORPTION * sunlight * slant
    cooling = TROPICAL_COOLING * sunlight * cosine**3 + np.maximum(0, POLAR_NIGHT_COOLING - sunlight)
    values = (cosine, sunlight, slant, absorbed * upper, absorbed * lower, cooling)
    records = zeros((sine.size // WIDTH,), SKY)
    for name, value in zip(SKY.names or (), values, strict=True):
        records[name] = value.reshape(-1, WIDTH)
    return records


@inlined
def clouds(air: Any, rain: Any, rain_top: Any) -> Any:
    """Cover and top of the one cloud layer, whose base is the top of the lowest layer."""
    surplus = maximum(0, air.relative[LOWEST - 1] - CLOUD_FREE_HUMIDITY)
    top = where(surplus > 0, LOWEST - 1, NOWHERE)
    for k in range(1, LOWEST - 1):
        here = air.relative[k] - CLOUD_FREE_HUMIDITY
        moister = (here > surplus) & (air.humidity[k] > LEAST_CLOUD_WATER)
        surplus, top = where(moister, here, surplus), where(moister, k, top)
    humid = minimum(1, surplus * (1 / (1 - CLOUD_FREE_HUMIDITY)))
    raining = RAIN_CLOUD * math.sqrt(minimum(MOST_CLOUD_RAIN, DAY * rain))
    return minimum(1, raining + humid * humid), minimum(top, rain_top)


@inlined
def _visible_transmissions(air: Any, path: Any, cover: Any, top: Any) -> None:
    cloud = cover * minimum(VISIBLE_CLOUD * air.humidity[LOWEST - 1], MOST_VISIBLE_CLOUD)
    air.transmission[0] = exp(-THICKNESS[0] * VISIBLE_AIR * path)
    for k in range(1, LAYERS):
        absorptivity = VISIBLE_AIR + VISIBLE_AEROSOL * SIGMA[k] ** 2 + VISIBLE_VAPOUR * air.humidity[k]
        if k < LOWEST:
            absorptivity += where(top <= k, cloud, 0)
        air.transmission[k] = exp(-THICKNESS[k] * path * absorptivity)


@inlined
def shortwave(air: Any, ground: Any, sun: Any, cover: Any, top: Any, out: Any) -> None:
    """Follow sunlight down, and what clouds and the ground reflect back up."""
    path = air.pressure * sun.slant
    _visible_transmissions(air, path, cover, top)
    infrared = NEAR_INFRARED_SHARE * sun.sunlight
    entering = sun.sunlight - infrared - sun.ozone_above * air.pressure
    visible = air.transmission[0] * (entering - sun.ozone * air.pressure)
    out.solar_heat[0] = entering - visible
    from_cloud = from_deck = uniform(0)
    for k in range(1, LAYERS):
        from_cloud = where(top == k, CLOUD_ALBEDO * cover * visible, from_cloud)
        visible -= where(top == k, from_cloud, 0)
        if k == LOWEST:
            from_deck = visible * ground.open_sea * maximum(0, MARINE_ALBEDO - CLOUD_ALBEDO * cover)
            visible -= from_deck
        arriving = visible + infrared
        visible *= air.transmission[k]
        infrared *= exp(-THICKNESS[k] * NEAR_INFRARED_VAPOUR * path * air.humidity[k])
        out.solar_heat[k] = arriving - visible - infrared
    upward = ground.albedo * visible
    out.solar_surface = visible + infrared - upward
    for k in range(LOWEST, -1, -1):
        out.solar_heat[k] += upward * (1 - air.transmission[k])
        upward = upward * air.transmission[k] + where(top == k, from_cloud, 0)
        if k == LOWEST:
            upward += from_deck


@inlined
def longwave_transmissions(air: Any, cover: Any, top: Any, out: Any) -> None:
    """Of each layer, in the window, the CO₂ band and the weak and strong bands of vapour."""
    for k in range(LAYERS):
        path = -THICKNESS[k] * air.pressure
        cloud = cover * int(0 < k < LOWEST)
        vapour = air.humidity[k] * int(k > 0)
        window = WINDOW_AIR + cloud * where(top <= k, THICK_CLOUD, THIN_CLOUD)
        out.transmission[BANDS * k] = exp(path * window)
        out.transmission[BANDS * k + 1] = exp(path * CARBON_DIOXIDE)
        out.transmission[BANDS * k + 2] = exp(path * maximum(WEAK_VAPOUR * vapour, THIN_CLOUD * cloud))
        out.transmission[BANDS * k + 3] = exp(path * maximum(STRONG_VAPOUR * vapour, THIN_CLOUD * cloud))


@inlined
def black_body(temperature: Any) -> Any:
    squared = temperature * temperature
    return STEFAN_BOLTZMANN * squared * squared


@inlined
def _band_shares(temperature: Any) -> Any:
    """The parts of black-body emission in the four bands."""
    t = minimum(320, maximum(200, temperature))
    carbon = 0.148 - 3.0e-6 * (t - 247) * (t - 247)
    weak = 0.356 - 5.2e-6 * (t - 282) * (t - 282)
    strong = 0.314 + 1.0e-5 * (t - 315) * (t - 315)
    clear = 1 - OPAQUE_SHARE
    return clear * (1 - carbon - weak - strong), clear * carbon, clear * weak, clear * strong


@inlined
def _emissions(air: Any) -> None:
    """An opaque layer radiates from near its faces, so the emission needs its slope as well as its mean."""
    air.emission[0] = black_body(0.75 * air.temperature[0] + 0.25 * at_bottom(air.temperature, 0))
    air.emission_rise[0] = 0.0
    for k in range(1, LAYERS):
        temperature, upper = air.temperature[k], at_bottom(air.temperature, k - 1)
        warming = temperature - upper if k == LOWEST else 0.5 * (at_bottom(air.temperature, k) - upper)
        air.emission[k] = black_body(temperature)
        air.emission_rise[k] = 4 * air.emission[k] * maximum(0, warming) / temperature
    for k in range(LAYERS):
        shares = _band_shares(air.temperature[k])
        for band in range(BANDS):
            air.band_share[BANDS * k + band] = shares[band]


@inlined
def _through_layer(air: Any, optics: Any, k: int, band: int, flux: Any, downward: int) -> Any:
    """What leaves layer k of a flux that enters it, going down (1) or up (−1)."""
    emissivity = 1 - optics.transmission[BANDS * k + band]
    source = air.band_share[BANDS * k + band] * (
        air.emission[k] + downward * emissivity * air.emission_rise[k]
    )
    gain = emissivity * (flux - source)
    air.heat[k] += gain
    return flux - gain


@inlined
def longwave(air: Any, optics: Any, sun: Any, surface_temperature: Any, surface_emission: Any) -> Any:
    """Heat the layers, and return the outgoing flux in W/m². `surface_emission` is that of a black body."""
    _emissions(air)
    shares, outgoing = _band_shares(surface_temperature), uniform(0)
    for band in range(BANDS):
        flux = uniform(0)
        for k in range(LAYERS):
            flux = _through_layer(air, optics, k, band, flux, 1)
        flux = SURFACE_EMISSIVITY * shares[band] * surface_emission + (1 - SURFACE_EMISSIVITY) * flux
        for k in range(LOWEST, -1, -1):
            flux = _through_layer(air, optics, k, band, flux, -1)
        outgoing += flux
    air.heat[LOWEST] += OPAQUE_SHARE * SURFACE_EMISSIVITY * (surface_emission - air.emission[LOWEST])
    air.heat[0] -= sun.cooling
    return outgoing + sun.cooling
