"""The operator beside COSP, on the Met Office columns that COSP ships.

COSP's reference output is not of its two-dimensional input: one lies in the Pacific and one in Europe. So the
like-for-like figures come from COSP's rules, applied here to the layer optics that the input file holds.
"""

import numpy as np
import xarray as xr

import daframework as daf
import evidence
from evidence import Claim

from .common import background_of, ceiling, corners, saturation_humidity, subcolumns
from .mathematics import by_quadrature

INPUT, OUTPUT = "data/model_columns/cosp_input_um_2d.nc", "data/model_columns/cosp2_output_um.ref.nc"
COUNT = 512


def by_cosps_rules(columns, rng):
    """Like `subcolumns`, for uniform cloud of the file's thickness in maximum-random overlap; no vapour."""
    air = columns.isel(level=slice(None, None, -1)).transpose("level", "column", ...)
    shape = air.sizes["column"], COUNT
    rank, above, depth, moment, radiance = np.ones(shape), np.zeros((shape[0], 1)), *np.zeros((3, *shape))
    passed = np.ones(shape)
    names = "tca", "dtau_s", "pfull", "T_abs"
    for fraction, thickness, pressure, temperature in zip(
        *(air[n].values[..., None] for n in names), strict=True
    ):
        rank = np.where(rank < above, rank, above + (1 - above) * rng.random(shape))
        cloudy, above = rank < fraction, fraction
        emissivity = -np.expm1(-thickness / np.where(temperature > 260, 2.56, 2.13))  # the file's are empty
        moment += np.clip(1 - depth, 0, cloudy * thickness) * pressure
        depth += cloudy * thickness
        radiance += passed * cloudy * emissivity / np.expm1(1307.27 / temperature)
        passed *= 1 - cloudy * emissivity
    radiance += passed * 0.99 / np.expm1(1307.27 / air.skt.values[:, None])
    found = np.minimum(depth, 100), moment / np.clip(depth, 1e-9, 1), 1307.27 / np.log1p(1 / radiance)
    return np.where(depth >= 0.3, found, 0)


def column_means(values):
    """Cover, and over cloudy subcolumns log₁₀ τ, p_c in hPa and T_b."""
    cloudy = values[0] > 0
    fields = np.log10(np.where(cloudy, values[0], 1)), values[1] / 100, values[2]
    return [cloudy.mean(axis=1), *(field.sum(axis=1) / np.maximum(cloudy.sum(axis=1), 1) for field in fields)]


def comparison(options):
    paths = [evidence.outside_file(options, name) for name in (INPUT, OUTPUT)]
    if None in paths:
        yield evidence.skipped("The operator beside COSP", (INPUT, OUTPUT)[paths.index(None)])
        return
    given, output = (xr.load_dataset(path) for path in paths)
    places = (f"{north.min():.0f} to {north.max():.0f}°N" for north in (given.lat, output.latitude))
    yield Claim("COSP's input and its reference output are different columns", "", " and ".join(places), None)

    columns = given.drop_dims("bnds").stack(column=("lat", "lon")).reset_index("column")
    columns.to_netcdf(options.work / "um.nc")
    model = daf.Model.use("subgrid", background=options.work / "um.nc")
    ours = column_means(subcolumns(model, background_of(model), COUNT))
    theirs = column_means(by_cosps_rules(columns, np.random.default_rng(0)))
    both, cover = (ours[0] > 0.1) & (theirs[0] > 0.1), output.cltmodis.values / 100
    cloudy = cover > 0.1
    # Its brightness temperature is of the whole sky, so the clear part is taken out.
    warm = (
        (output.meantbisccp - (1 - output.cltisccp / 100) * output.meantbclrisccp) / output.cltisccp * 100
    ).values
    published = cover, output.tautlogmodis.values[cloudy], output.pctmodis.values[cloudy] / 100, warm[cloudy]
    for index, name in enumerate(("cloud cover", "log₁₀ τ", "p_c in hPa", "T_b in K")):
        one, other = (values[index][both if index else slice(None)] for values in (ours, theirs))
        correlation = np.corrcoef(one, other)[0, 1]
        figures = (
            f"{one.mean():.3g}; {other.mean():.3g} (r = {correlation:.2f}); {published[index].mean():.3g}"
        )
        yield Claim(f"Mean {name}: ours; COSP's rules on the same columns; COSP's output", "", figures, None)

    yield from _causes(columns, model)


def _causes(columns, model):
    """Split the difference in optical thickness between the condensate and the particles' sizes."""
    air = columns.isel(level=slice(None, None, -1)).transpose("column", "level", ...)
    layers = model.fields["width"].dims["layer"]
    mass = np.gradient(air.pfull.values, axis=1)[:, layers] / 9.81
    air = air.isel(level=layers)
    pressure, temperature, water = air.pfull.values, air.T_abs.values, (air.mr_lsliq + air.mr_lsice).values
    ice = np.clip((273.15 - temperature) / 35, 0, 1)
    radii = np.clip(0.63 / pressure, 10e-6, 21e-6), np.clip(0.6 / pressure, 20e-6, 40e-6)
    ours = (water * mass * 1.5 * ((1 - ice) / (1000 * radii[0]) + ice / (917 * radii[1]))).sum()
    ratio = ours / (air.tca * air.dtau_s).values.sum()
    yield Claim(
        "Optical thickness of the same condensate, our radii over the file's", "", f"{ratio:.2f}", None
    )

    state = background_of(model)
    saturated = saturation_humidity(pressure, temperature)
    kept = by_quadrature(*corners(state, ceiling(temperature)))[1] * saturated
    share = (kept * mass).sum() / (water * mass).sum()
    yield Claim("Condensate that the bounded triangles keep", "", f"{share:.0%}", None)
