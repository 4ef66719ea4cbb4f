"""Training on one case, and the paper's Table 3 on another."""

import datetime

import attrs
import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

import daframework as daf
from evidence import Claim

TYPICAL_TEMPERATURE, TYPICAL_ASCENT = 288.0, 0.1  # K at cloud base, and w′ in m/s, along the front
OTHER_FRONT = {"bearing": 60, "position": -50e3, "contrast": 6, "meander": -30e3, "vapour": 0.012, "cap": 4.5}
OTHER_DAY = datetime.timedelta(days=31)
THRESHOLD, RADIUS = 1.0, 30e3  # mm, m
# +1 where more is better
SCORES = {"Procrustes distance": -1, "that of single runs": -1, "CSI": 1, "FSS": 1, "CRPS (mm)": -1}
POSTERIOR, PRIOR, ORIGINAL = "Posterior, brute force", "Prior, brute force", "Original trigger"


def margin(beta):
    """The probit's argument for a neutral parcel at the front: the direction that rain constrains."""
    weights = (beta["parcel_weight"] - beta["environment_weight"]) * TYPICAL_TEMPERATURE
    return (
        beta["trigger_offset"]
        + weights
        + beta["ascent_coefficient"] * TYPICAL_ASCENT ** beta["ascent_exponent"]
    )


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def training(folder):
    run = daf.open_run(folder)
    beta = {name: values.values[-1] for name, values in run["parameters"].data_vars.items()}
    weights = beta.pop("weight")
    truth = {name: float(run["truth/parameters"][name].values.ravel()[-1]) for name in beta}
    size, tau = 1 / np.sum((weights / weights.sum()) ** 2), float(run["method"]["compression"][-1])
    ours = f"{size:.0f} of {len(weights)}, with τ = {tau:.3g}"
    yield Claim("Effective samples", "20 to 50", ours, 19.5 <= size <= 50)

    yield narrowing("Procrustes", margin(beta), weights, margin(truth))
    yield narrowing("neighbourhood", margin(beta), neighbourhood_weights(run, size), margin(truth))
    for name, values in beta.items():
        prior, posterior = moments(values, None), moments(values, weights)
        ours = "{:.4g} ± {:.2g} from {:.4g} ± {:.2g}".format(*posterior, *prior)
        yield Claim(f"`{name}` alone", f"truth {truth[name]:.4g}", ours, None)
    means = run["analysis/members"]["precipitation"][-1].mean(("y", "x")).values
    ours = "{:.2f}, {:.2f} and {:.2f} mm".format(*np.percentile(means, (5, 50, 95)))
    yield Claim("The prior's mean rain: 5th, 50th and 95th percentiles", "", ours, None)


def narrowing(likelihood, values, weights, truth):
    prior, (mean, std) = moments(values, None), moments(values, weights)
    ours = f"{mean:.2f} ± {std:.2f} from {prior[0]:.2f} ± {prior[1]:.2f}"
    target = f"half the prior's spread, and the truth {truth:.2f} within 2 standard deviations"
    holds = std < prior[1] / 2 and abs(mean - truth) < 2 * std
    return Claim(f"The probit's argument at the front, by the {likelihood} likelihood", target, ours, holds)


def neighbourhood_weights(run, size):
    """The same runs, weighted by the other likelihood to the same effective size."""
    seen, members = run["observations/radar"].to_dataset(), run["analysis/members"]["precipitation"][-1]
    rows = daf.Observations(variable="precipitation", value=seen["value"], columns={"x": seen.x, "y": seen.y})
    predicted = members.load().sel(x=seen.x, y=seen.y).transpose("member", "row").values
    logs = daf.Likelihood.use("neighbourhood").log_density(predicted, rows, rows.error_std, {})
    power = brentq(lambda power: 1 / np.sum(softmax(np.exp(power) * logs) ** 2) - size, -20, 20)
    return softmax(np.exp(power) * logs)


def forecasts(folder, options):
    cases = [
        scores_by_mode(folder, other_case(options.example, 101 + n), options) for n in range(options.seeds)
    ]
    table = {mode: np.array([case[mode] for case in cases]) for mode in cases[0]}
    for mode, scores in table.items():
        ours = "; ".join(f"{name} {mean:.3f}" for name, mean in zip(SCORES, scores.mean(axis=0), strict=True))
        yield Claim(mode, f"mean of {options.seeds} seeds", ours, None)
    for rival in (PRIOR, ORIGINAL):
        gains = (table[POSTERIOR] - table[rival]) * list(SCORES.values())
        for name, gain in zip(SCORES, gains.T, strict=True):
            ours = f"better by {gain.mean():.3f}, and in {(gain > 0).sum()} of {len(gain)} seeds"
            yield Claim(f"Posterior against {rival.lower()}: {name}", "better", ours, gain.mean() > 0)


def other_case(example, seed):
    """A month later, with another front and another air mass. The seed decides the truth's clouds."""
    cycling = daf.Experiment.load(example).cycling
    days = {"cycling.start": cycling.start + OTHER_DAY, "cycling.stop": cycling.stop + OTHER_DAY}
    return daf.Experiment.load(example, {"seed": seed, "model.front": OTHER_FRONT, **days})


def scores_by_mode(folder, case, options):
    original = attrs.evolve(
        case,
        model=attrs.evolve(case.model, trigger="original"),
        parameters={},
        truth=attrs.evolve(case.truth, model=case.model),
    )
    defaults = {name: parameter.default for name, parameter in case.model.parameters.items()}
    modes = {
        POSTERIOR: {"parameters": "members", "members": options.members},
        "Posterior, fixed at its mean": {"parameters": "mean"},
        "Posterior, drawn at each time step": {
            "parameters": "redraw",
            "step": case.model.convection_interval,
        },
        PRIOR: {"parameters": "prior", "members": options.members},
        "Prior, fixed at its mean": {"parameters": defaults},
        ORIGINAL: {"parameters": "prior", "experiment": original},
    }
    common = {"experiment": case, "members": 1, "starts": [0], "thresholds": [THRESHOLD], "radius": RADIUS}
    return {mode: scores(daf.forecast(folder, **common | own)) for mode, own in modes.items()}


def scores(tree):
    seen = tree["observations"]
    named = (seen[name].item() for name in ("critical_success_index", "fractions_skill_score", "crps"))
    distances = (-2 * tree["likelihood"][name].item() for name in ("log_likelihood", "member_log_likelihood"))
    return [*distances, *named]
