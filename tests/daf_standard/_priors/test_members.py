import attrs
import numpy as np
import pytest
import xarray as xr

import daframework as daf

RNG = np.random.default_rng(0)


def test_weights_are_respected_and_members_stay_whole(tmp_path, target):
    path = tmp_path / "members.csv"
    path.write_text("a;x[1];x[0];weight\n1;11;10;0,5\n2;21;20;0\n3;31;30;1,5\n")
    prior = daf.Prior.use("members", file=path)
    a = prior.draw(target(8, a=daf.Parameter()), RNG)
    fields = target(8, x=daf.Field(dims={"site": 2}))
    x = np.vstack([prior.draw(attrs.evolve(fields, members=block), RNG) for block in (range(3), range(3, 8))])
    assert a.tolist() == [1, 1, 3, 3, 3, 3, 3, 3]
    np.testing.assert_array_equal(x, 10 * a[:, None] + [0, 1])


def test_as_many_members_as_the_file_has_are_the_files(tmp_path, target):
    saved = RNG.normal(size=(2, 5, 3))
    xr.Dataset({"f": (("y", "member", "x"), saved)}).to_netcdf(tmp_path / "members.nc")
    prior = daf.Prior.use("members", file=tmp_path / "members.nc")
    drawn = prior.draw(target(5, f=daf.Field(dims={"y": 2, "x": 3})), RNG)
    np.testing.assert_array_equal(drawn, saved.transpose(1, 0, 2))
    with pytest.raises(daf.InputError, match="shape"):
        prior.support(target(5, f=daf.Field(dims={"x": 3, "y": 2})))


def test_the_density_is_normalised_within_bounds_and_is_that_of_smooth_draws(tmp_path, target):
    saved = np.concatenate([RNG.lognormal(0, 0.2, 300), RNG.lognormal(1.5, 0.2, 300)])
    np.savetxt(tmp_path / "a.txt", saved, header="a")
    prior, asked = (
        daf.Prior.use("members", file=tmp_path / "a.txt", smooth=True),
        target(20_000, a=daf.Parameter(lower=0)),
    )
    grid = np.arange(-0.9975, 20, 0.005)
    mass = 0.005 * np.exp(prior.log_density(asked, grid))
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    assert mass[grid < 0].sum() == 0
    assert mass[grid.searchsorted(2.2)] < 0.2 * mass[grid.searchsorted(1)]  # both modes are kept
    drawn = prior.draw(asked, RNG)
    assert (drawn < 1).mean() == pytest.approx(mass[grid < 1].sum(), abs=0.015)
    assert np.log(drawn).std() == pytest.approx(np.log(saved).std(), rel=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("b\n1\n2\n", 'no members of "a"'),
        ("a,b\n1,1\n,2\n", "line 3"),
        ("a,weight\n1,1\n2,-1\n", "weights"),
        ("a\n-1\n", "outside its bounds"),
    ],
)
def test_bad_files_are_refused(text, cause, tmp_path, target):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(daf.InputError, match=cause):
        daf.Prior.use("members", file=tmp_path / "a.csv").support(target(2, a=daf.Parameter(lower=0)))


@attrs.frozen
class Echo(daf.Model):
    fields = {"level": daf.Field()}
    parameters = {"a": daf.Parameter(0.0)}

    def advance(self, state, parameters, start, stop, rng):
        return {"level": parameters["a"] + 0 * state["level"]}


def calibrate(folder, prior, initial, value, method):
    rows = daf.Observations(variable="level", time=1, value=value, error_std=1)
    experiment = daf.Experiment(
        model=Echo(),
        parameters={"a": prior},
        initial={"level": initial},
        observations={"gauge": daf.Stream(data=rows)},
        assimilator=daf.Assimilator.use(method, members=2000),
        cycling=daf.Cycling(start=0),
    )
    return daf.run(experiment, folder)


@pytest.mark.parametrize("methods", [("etkf", "smc"), ("importance", "etkf")])
def test_two_runs_in_turn_equal_one_on_both_observations(methods, tmp_path, target):
    first = calibrate(tmp_path / "first", daf.Prior.use("normal", mean=0, std=1), 0, 1, methods[0])
    saved = daf.Prior.use("members", file=first)
    a, level = saved.draw(target(9, a=daf.Parameter()), RNG), saved.draw(target(9, level=daf.Field()), RNG)
    np.testing.assert_allclose(a, level)
    found = daf.summary(calibrate(tmp_path / "second", saved, 0, 2, methods[1]))["parameters"]["a"]
    assert (found["mean"], found["std"]) == pytest.approx((1, 3**-0.5), abs=0.06)
