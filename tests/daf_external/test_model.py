import json
import re
import shutil
import sys
from pathlib import Path

import attrs
import netCDF4
import numpy as np
import pytest

import daframework as daf


def external(**options):
    return daf.Model.use("external", **options)


def step(model, rate=0.5, seed=0, start=1.0, stop=3.0):
    state, parameters = {"mass": np.array([[2.0, 1 / 3]])}, {"rate": np.array([rate])}
    return model.advance(state, parameters, start, stop, np.random.default_rng(seed))["mass"][0]


@attrs.frozen
class Decay(daf.Model):
    fields = {"mass": daf.Field(dims={"box": 2}, units="kg")}
    parameters = {"rate": daf.Parameter(0.5)}
    block = 1

    def advance(self, state, parameters, start, stop, rng):
        return {"mass": state["mass"] * np.exp(-parameters["rate"][:, None] * (stop - start))}


def twin(model, std=0.1, cycles=3):
    return daf.Experiment(
        model=model,
        parameters={"rate": daf.Prior.use("normal", mean=0.4, std=std)},
        initial={"mass": daf.Prior.use("normal", mean=10, std=1)},
        truth=daf.Truth(),
        observations={"scales": daf.Stream(error_std=0.2)},
        assimilator=daf.Assimilator.use("etkf", members=20),
        cycling=daf.Cycling(window=1, cycles=cycles),
    )


def rates(folder):
    return daf.open_run(folder)["parameters"]["rate"].values


def test_equals_the_closed_form_and_leaves_no_folder(options, tmp_path):
    np.testing.assert_allclose(step(external(**options()), 0.3), np.array([2, 1 / 3]) * np.exp(-0.6), 1e-15)
    assert not list((tmp_path / "work").iterdir())


def test_a_resumed_run_equals_that_of_the_same_model_in_python(options, tmp_path):
    ours = daf.resume(daf.run(twin(external(**options()), cycles=2), tmp_path / "ours"), 3)
    np.testing.assert_allclose(rates(ours), rates(daf.run(twin(Decay()), tmp_path / "python")), 1e-10)


def test_workers_give_the_same_numbers(options, tmp_path):
    experiment = twin(external(**options()), cycles=2)
    on_workers = daf.run(experiment, tmp_path / "workers", workers=2)
    np.testing.assert_array_equal(rates(on_workers), rates(daf.run(experiment, tmp_path / "threads")))


@pytest.mark.parametrize("name", ["decay", "input.nml"])
def test_a_changed_program_or_namelist_stops_a_resume(options, decay, tmp_path, name):
    model = external(**options(files=[shutil.copy(decay, tmp_path)]))
    folder = daf.run(twin(model, cycles=1), tmp_path / "run")
    with (tmp_path / name).open("ab") as file:
        file.write(b"\n")
    with pytest.raises(daf.InputError, match=f"{name} has changed"):
        daf.resume(folder, 2)


def test_members_fail_alone_and_the_run_names_their_logs(options, tmp_path):
    folder = daf.run(twin(external(**options()), std=0.4, cycles=1), tmp_path / "run")
    summary, logs = daf.summary(folder), list(tmp_path.glob("work/*/log"))
    assert summary["members_failed"] == len(logs) == (daf.open_run(folder)["prior"]["rate"] < 0).sum() > 0
    assert all(str(log) in json.dumps(summary) for log in logs)


@pytest.mark.parametrize(
    ("mode", "rate", "cause"),
    [
        ("plain", -1, 'ended with status 3. See .*, which ends "the solver gave up"'),
        ("crash", 1, "killed by signal 9"),
        ("idle", 1, "did not write output.txt"),
        ("short", 1, "output.txt has 1 numbers, and the fields need 2"),
        ("nan", 1, 'output.txt, line 1: "-?nan" is not a finite number'),
    ],
)
def test_a_failure_keeps_a_folder_to_run_again_in(options, mode, rate, cause):
    with pytest.raises(daf.RunError, match=cause) as caught:
        step(external(**options(mode)), rate)
    log = Path(re.search(r"See (.*/log)", str(caught.value))[1])
    assert log.exists()
    assert f"rate = {rate} ! per day" in log.with_name("input.nml").read_text()


def test_kept_folders_are_limited(options, tmp_path):
    model = external(**options())
    for _ in range(22):
        with pytest.raises(daf.RunError) as caught:
            step(model, -1)
    assert "Only the first 20" in str(caught.value)
    assert len(list((tmp_path / "work").iterdir())) == 20


def test_retries(options, tmp_path):
    with pytest.raises(daf.RunError, match="the last of 2 tries"):
        step(external(**options("flaky", retries=1)))
    (tmp_path / "notes").unlink()
    assert step(external(**options("flaky", retries=2)), 0)[0] == 2
    assert len(list((tmp_path / "work").iterdir())) == 1


def test_an_untouched_input_is_not_taken_for_the_output(options):
    def in_place(mode):
        return external(**options(command=["./decay", mode, "s", "s"], input="s", output="s"))

    assert step(in_place("plain"), 0)[0] == 2
    with pytest.raises(daf.RunError, match="did not write s"):
        step(in_place("idle"))


def test_the_seed_comes_from_rng_only_if_it_is_used(options):
    model = external(**options("noisy", entries={"seed": "{{ seed }}"}))
    assert step(model, seed=1)[0] == step(model, seed=1)[0] != step(model, seed=2)[0]
    rng = np.random.default_rng(1)
    step(external(**options()), seed=rng)
    assert rng.random() == np.random.default_rng(1).random()


def test_arguments_environment_and_templates_arrive_as_text(tmp_path):
    (tmp_path / "in").write_text('{"a": {"b": {{ mass[1]:.3f }}}} $HOME {{stop:%Y-%m-%d_%H}} {{ mass }}')
    script = f"""if True:
        import json, os, sys
        json.dump([sys.argv[1:], os.environ["RATE"], input()], open({str(tmp_path / "seen")!r}, "w"))
        print("chatter", file=sys.stderr)
        print("1 2")"""
    words = ["$(echo a); echo b > c", "*", "two words", ""]
    model = external(
        command=[sys.executable, "-S", "-c", script, *words, "--until={{ stop }}"],
        environment={"RATE": "{{ rate }}"},
        templates={"stdin": tmp_path / "in"},
        output="stdout",
        fields={"mass": {"dims": {"box": 2}}},
        parameters={"rate": {}},
    )
    assert step(model, 1e-20, stop=90000.0).tolist() == [1, 2]
    assert json.loads((tmp_path / "seen").read_text()) == [
        [*words, "--until=90000"],
        "1e-20",
        f'{{"a": {{"b": 0.333}}}} $HOME 1970-01-02_01 2 {1 / 3}',
    ]


def test_netcdf_input_starts_from_the_initial_file(tmp_path):
    with netCDF4.Dataset(tmp_path / "restart.nc", "w") as file:
        file.createDimension("time", None)
        file.createDimension("box", 2)
        file.createVariable("mass", "f8", ("time", "box"))[0] = [5, 6]
        file.createVariable("factor", "f8", ())[...] = 3
    before = (tmp_path / "restart.nc").read_bytes()
    script = "import netCDF4; f = netCDF4.Dataset('s.nc', 'a'); f['mass'][1] = f['mass'][0] * f['factor'][:]"
    model = external(
        command=[sys.executable, "-c", f"{script}; f.close()"],
        input="s.nc",
        output="s.nc",
        initial=tmp_path / "restart.nc",
        fields={"mass": {"dims": {"box": 2}}},
    )
    assert model.initial_state({}, 0, 1, None)["mass"].tolist() == [5, 6]
    assert step(model).tolist() == [6, 1]
    assert (tmp_path / "restart.nc").read_bytes() == before


def test_geometry(options):
    assert external(**options(ring={"length": 2})).geometry == daf.Ring(2)
    assert external(**options(sphere={})).geometry == daf.Sphere()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"command": "./decay plain"}, "must be a list"),
        ({"command": ["no-such-program -v"]}, "each argument as an item"),
        ({"command": ["decay"]}, 'write "./decay"'),
        ({"files": []}, "List it in `files`"),
        ({"files": ["absent"]}, "there is no"),
        ({"command": ["./decay", "{{ rat }}"]}, 'Did you mean "rate"'),
        ({"parameters": {"speed": {}}}, '"speed" never reaches the program'),
        ({"parameters": {"seed": {}}}, "is taken"),
        ({"entries": {"physics.span": "1"}}, 'input.nml has no entry "physics.span"'),
        ({"input": "../state"}, "within the member's folder"),
        ({"input": "decay"}, "two uses"),
        ({"output": "decay/state"}, "two uses"),
        ({"sphere": {}, "plane": {}}, "only one"),
    ],
)
def test_mistakes_are_refused_before_the_run(options, changes, message):
    with pytest.raises(daf.InputError, match=message):
        external(**options(**changes))


def test_a_script_without_an_interpreter_gets_no_shell(options, tmp_path):
    (tmp_path / "script").write_text("echo 1 2 > output.txt\n")
    (tmp_path / "script").chmod(0o755)
    with pytest.raises(daf.InputError, match="cannot be started"):
        step(external(**options(command=["./script"], files=[tmp_path / "script"])))
