import numpy as np
import pytest

import daframework as daf

MODEL = daf.Model.use("supercell")


def draw(prior, name, members=1, observations=None, **options):
    rng = np.random.default_rng(0)
    defaults = {key: values[None] for key, values in MODEL.initial_state({}, 0.0, 1, rng).items()}
    target = daf.Target(
        {name: MODEL.fields[name]},
        MODEL,
        members=range(members),
        observations=observations or {},
        defaults=lambda: defaults,
    )
    prior = daf.Prior.use(prior, **options)
    prior.support(target)
    return prior.draw(target, rng) - defaults[name]


def test_the_bubble_is_the_papers():
    bubble = draw("warm-bubble", "theta")[0]
    x, y, z = (MODEL.fields["theta"].position(axis) for axis in ("x", "y", "height"))
    centre = [np.average(axis, weights=bubble) for axis in (x, y, z)]
    np.testing.assert_allclose(centre, [48e3, 16e3, 1500], rtol=1e-4)
    # ∫ cos²(πr/2) over the unit ball is 2π/3 − 4/π.
    assert bubble.sum() * 2e3 * 2e3 * 500 == pytest.approx(
        4 * 1e8 * 1500 * (2 * np.pi / 3 - 4 / np.pi), rel=0.01
    )


def test_bubbles_stray_by_position_std():
    bubbles = draw("warm-bubble", "theta", 60, x=32e3, y=32e3, position_std=3000)
    centres = [np.average(MODEL.fields["theta"].position("x"), weights=bubble) for bubble in bubbles]
    assert np.std(centres) == pytest.approx(3000, rel=0.25)


def test_a_bubble_outside_the_domain_is_refused():
    with pytest.raises(daf.InputError, match="covers no point"):
        draw("warm-bubble", "theta", x=1e5)


def test_noise_has_its_std_and_is_correlated_only_within_twice_its_radius():
    noise = draw("smoothed-noise", "u", 20, std=2)
    assert not noise[..., [0, -1]].any()
    assert not noise[..., [0, -1], :].any()
    noise = noise[..., 1:-1, 1:-1]
    assert noise.std() == pytest.approx(2, rel=0.03)
    across, up, far = (
        np.mean(noise * np.roll(noise, lag, axis)) / 4 for lag, axis in ((1, 3), (4, 1), (6, 3))
    )
    assert across > 0.6
    assert up == pytest.approx(across, abs=0.1)  # both 2 km
    assert abs(far) < 0.03


def test_noise_keeps_to_its_heights_and_to_the_echo():
    rows = daf.Observations(variable="reflectivity", value=[40, 5], columns={"x": [21e3, 51e3], "y": 31e3})
    noise = draw("smoothed-noise", "qr", 1, {"radar": rows}, std=1, heights=[0, 3000], near_echo=5000)
    x, y, z = (MODEL.fields["qr"].position(axis) for axis in ("x", "y", "height"))
    np.testing.assert_array_equal(noise[0] != 0, (np.hypot(x - 21e3, y - 31e3) < 5000) & (z < 3000))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("qr", {"near_echo": 6000}, "reflectivity"), ("precipitation", {}, "height, y and x")],
)
def test_noise_refuses_what_it_cannot_do(name, options, message):
    with pytest.raises(daf.InputError, match=message):
        draw("smoothed-noise", name, std=1, **options)
