"""The chain of Norris and da Silva (2016) in NumPy alone, as fast as we could make it.

It is float32, works on all trials of a batch of columns at once, fixes each column's ranks beforehand, and
simulates no trial that is out of bounds. It is for daytime columns seen from straight above.
"""

import numpy as np

SUBCOLUMNS, TRIES, STEPS, JUMP_FACTOR = 64, 14, 200, 32
NOISE = np.square([[0.05, 500], [0.05, 0.25]], dtype=np.float32)  # of ln τ and the top: high, then low cloud
F = np.float32


def layer_properties(edges, temperature):
    """S_max, then extinction, absorption and the vapour continuum's two terms, at saturation."""
    pressure, mass = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 9.81
    ice = np.clip((273.15 - temperature) / 35, 0, 1)
    over_water = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    over_ice = 611.2 * np.exp(21.8745584 * (temperature - 273.15) / (temperature - 7.66))
    liquid, frozen = (0.62197 * e / (pressure - 0.37803 * e) for e in (over_water, over_ice))
    path = (liquid + ice * (frozen - liquid)) * mass
    drops = 1.5 * path * (1 - ice) / (1000 * np.clip(0.63 / pressure, 10e-6, 21e-6))
    crystals = 1.5 * path * ice / (917 * np.clip(0.6 / pressure, 20e-6, 40e-6))
    molecules = 0.98 * 3.34285e25 * path * pressure / 101325 * 296 / temperature
    own = molecules * path / mass / 0.62197 * 2.24697e-26 * np.exp(0.02 * (296 - temperature))
    return 1.1 + 0.3 * ice, drops + crystals, drops / 2.56 + crystals / 2.13, own, molecules * 3.41817e-31


def subset(log_thickness, top):
    """At most 64 pixels, spread evenly over their distribution."""
    count = len(top)
    if count <= SUBCOLUMNS:
        return np.arange(count)
    strip = np.lexsort((top, log_thickness)).argsort() * 8 // count
    return np.lexsort((log_thickness, top, strip))[
        (2 * np.arange(SUBCOLUMNS) + 1) * count // (2 * SUBCOLUMNS)
    ]


class Columns:
    """A batch. `background` is (column, 3, layer) and `pixels` (column, pixel, 3)."""

    def __init__(self, numbers, edges, temperature, skin, background, pixels):
        pressure = (edges[:, 1:] + edges[:, :-1]) / 2
        xi = np.abs(pressure[:, :, None] - pressure[:, None]) / 100e2
        factor = np.linalg.cholesky((1 + xi) * np.exp(-xi))
        normals = [np.random.default_rng(n).standard_normal((len(xi[0]), SUBCOLUMNS), F) for n in numbers]
        ranks = ((factor @ normals).argsort().argsort() + 0.5) / SUBCOLUMNS
        self.root, self.coroot = np.sqrt([ranks, 1 - ranks], dtype=F).transpose(0, 2, 1, 3).copy()
        factor *= 0.1 * np.clip(pressure / 50e2 - 1, 0.01, 1)[:, :, None]
        self.whiten = np.linalg.inv(factor).transpose(0, 2, 1).astype(F)
        self.jump = (2.4 * np.sqrt(JUMP_FACTOR / background[0].size) * factor).transpose(0, 2, 1).astype(F)
        self.background = background.astype(F)
        tables = (*layer_properties(edges, temperature), edges[:, :-1], np.diff(edges))
        self.ceiling, self.tables = tables[0].astype(F), np.array(tables, F).transpose(0, 2, 1).copy()
        emission = 1 / np.expm1(1307.27 / np.column_stack([temperature, skin]))
        emission[:, -1] *= 0.99
        self.emission_top, self.emission_steps = emission[:, 0].astype(F), np.diff(emission).T.astype(F)

        self.counts = np.column_stack([(pixels[..., 0] == 0).sum(axis=1), (pixels[..., 1:] > 0).sum(axis=1)])
        self.pixels = np.zeros((2, 2, len(pixels), SUBCOLUMNS), F)
        self.weights = np.zeros((2, len(pixels), SUBCOLUMNS), F)
        for column, kind in np.argwhere(self.counts[:, 1:]):
            thickness, top = pixels[column, pixels[column, :, kind + 1] > 0][:, [0, kind + 1]].T
            picks = subset(np.log(thickness), top)
            self.pixels[kind, :, column, : len(picks)] = np.log(thickness[picks]), top[picks]
            self.weights[kind, column, : len(picks)] = len(top) / len(picks)

    def retrieve(self, mean, width, below, column):
        """τ, p_c and T_b, each (trial, subcolumn), from (layer, trial)."""
        ceiling, extinction, absorption, own, foreign, top, thickness = self.tables[:, :, column, None]
        mean, width, below = mean[..., None], width[..., None], below[..., None]
        base = 3 * width * np.minimum(mean / (1 + below), (ceiling - mean) / (2 - below))
        lowest, split, root = mean - base * (1 + below) / 3, np.sqrt(below), self.root[:, column]
        falling = lowest + base - base * np.sqrt(1 - below) * self.coroot[:, column]
        excess = np.where(root <= split, lowest + base * split * root, falling)
        vapour = np.minimum(excess, 1)
        excess -= vapour
        infrared = (-own * vapour - foreign) * vapour - absorption * excess
        visible = extinction * excess
        below_layer = visible.copy()
        for k in range(1, len(visible)):  # several times as fast as cumsum
            below_layer[k] += below_layer[k - 1]
            infrared[k] += infrared[k - 1]
        total = below_layer[-1]
        seen = np.maximum(visible - np.maximum(below_layer - 1, 0), 0)
        moment = np.einsum("kts,kts->ts", seen, top + thickness / 2 * seen / (visible + F(1e-15)))
        passed = np.exp(np.maximum(infrared, -40, out=infrared), out=infrared)
        radiance = self.emission_top[column, None] + np.einsum(
            "kts,kt->ts", passed, self.emission_steps[:, column]
        )
        return total, moment / np.clip(total, 1e-15, 1), F(1307.27) / np.log1p(1 / radiance)

    def kernel_sum(self, kind, x, y, used, column):
        """The weighted sum over pixels of the log kernel density of the `used` subcolumns."""
        count = used.sum(axis=1, keepdims=True, dtype=F)
        centre = [(values * used).sum(axis=1, keepdims=True) / count for values in (x, y)]
        x, y = (x - centre[0]) * used, (y - centre[1]) * used
        factor = count ** F(-1 / 3) / np.maximum(count - 1, 1)
        xx, xy, yy = (factor * (a * b).sum(axis=1, keepdims=True) for a, b in ((x, x), (x, y), (y, y)))
        xx += NOISE[kind, 0]
        rest = yy + NOISE[kind, 1] - xy * xy / xx

        def whitened(x, y):
            return x / np.sqrt(xx), (y - xy / xx * x) / np.sqrt(rest)

        x, y = whitened(x, y)
        u, v = whitened(self.pixels[kind, 0, column] - centre[0], self.pixels[kind, 1, column] - centre[1])
        centres = np.stack([x, y, np.where(used, (x * x + y * y) / -2, F(-1e30))], axis=2)
        exponent = centres @ np.stack([u, v, np.ones_like(u)], axis=1)  # (trial, subcolumn, pixel), by BLAS
        largest = exponent.max(axis=1)
        exponent -= largest[:, None]
        total = np.exp(np.maximum(exponent, -40, out=exponent), out=exponent).sum(axis=1)
        logs = np.log(total / (count * F(2 * np.pi) * np.sqrt(xx * rest))) + largest - (u * u + v * v) / 2
        return (logs * self.weights[kind, column]).sum(axis=1)

    @np.errstate(divide="ignore")
    def log_likelihood(self, controls, column):
        """For `controls` (trial, 3, layer), each of which belongs to one `column`."""
        thickness, pressure, temperature = self.retrieve(*controls.transpose(1, 2, 0).copy(), column)
        cloudy = thickness >= 0.3
        kinds = ~cloudy, cloudy & (pressure <= 550e2), cloudy & (pressure > 550e2)
        counts, shares = self.counts[column], np.mean(kinds, axis=2).T
        total = (counts * np.log(np.where(counts > 0, shares, 1))).sum(axis=1)
        log_thickness = np.log(np.clip(thickness, 0.3, 100))
        for kind, top in enumerate((pressure, temperature)):
            some = np.flatnonzero((counts[:, kind + 1] > 0) & (total > -np.inf))
            total[some] += self.kernel_sum(
                kind, log_thickness[some], top[some], kinds[kind + 1][some], column[some]
            )
        return total

    def trials(self, centre, count, wanted, rng):
        """Unfolded positions (column, trial, 3, layer) about `centre`, their log prior and log-likelihood."""
        columns, _, layers = centre.shape
        jumps = rng.standard_normal((columns, 3 * count, layers), F) @ self.jump
        position = centre[:, None] + jumps.reshape(columns, count, 3, layers)
        mean = position[:, :, 0]
        inside = ((mean >= 0) & (mean <= self.ceiling[:, None])).all(axis=2)
        prior = np.where(
            inside, np.square((mean - self.background[:, None, 0]) @ self.whiten).sum(axis=2) / -2, -np.inf
        )
        column, trial = np.nonzero(inside & wanted[:, None])
        likelihood = np.full(prior.shape, -np.inf)
        if len(column):
            likelihood[column, trial] = self.log_likelihood(folded(position[column, trial]), column)
        return position, prior, likelihood

    def mode(self, rng, early_rejection):
        """Each chain's most probable point. `early_rejection` skips references that cannot matter."""
        every = np.arange(len(self.background))
        here, prior, likelihood = (
            self.background.copy(),
            np.zeros(len(every)),
            self.log_likelihood(self.background, every),
        )
        best, highest = here.copy(), likelihood.copy()
        for _ in range(STEPS):
            position, priors, likelihoods = self.trials(here, TRIES, every >= 0, rng)
            top = every, (priors + likelihoods).argmax(axis=1)
            better = priors[top] + likelihoods[top] > highest
            best[better], highest[better] = position[top][better], (priors[top] + likelihoods[top])[better]
            lost = likelihood == -np.inf
            blind = lost & (likelihoods == -np.inf).all(axis=1)
            logs, current = (
                priors + np.where(blind[:, None], 0, likelihoods),
                prior + np.where(blind, 0, likelihood),
            )
            choice = every, (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
            allowed = np.logaddexp.reduce(logs, axis=1) + rng.standard_exponential(len(every))
            accepted = allowed > current
            if accepted.any() or not early_rejection:
                wanted = ~lost & (accepted | (not early_rejection))
                _, others, fits = self.trials(position[choice], TRIES - 1, wanted, rng)
                references = np.logaddexp.reduce(others + np.where(blind[:, None], 0, fits), axis=1)
                accepted &= allowed > np.logaddexp(references, current)
            for old, new in ((here, position), (prior, priors), (likelihood, likelihoods)):
                old[accepted] = new[choice][accepted]
        return folded(best)


def folded(position):
    """Reflect β and P_L into their bounds."""
    lower, span = np.array([[[0], [0.1]], [[1], [0.8]]], F)
    turns = (position[:, 1:] - lower) / (2 * span)
    return np.concatenate([position[:, :1], lower + 2 * span * np.abs(turns - np.rint(turns))], axis=1)
