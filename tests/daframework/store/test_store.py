import json

import numpy as np
import pytest
import xarray
import zarr

import daframework as daf
from daframework._store import layout, snapshot, writer
from toys import river


def lorenz(folder, **settings):
    settings = {"cycling.cycles": 30, "cycling.spinup": 10, **{f"store.{k}": v for k, v in settings.items()}}
    return daf.run(daf.Experiment.load("lorenz96-forcing", settings), folder)


def test_plain_xarray_reads_every_group_and_the_scores_follow_from_them(tmp_path):
    lorenz(tmp_path)
    groups = {name: xarray.open_zarr(tmp_path, group=name) for name in daf.open_run(tmp_path).groups}
    members, truth = groups["/analysis/members"]["x"], groups["/truth"]["x"]
    assert members.dims[:2] == groups["/parameters"]["forcing"].dims == ("time", "member")
    np.testing.assert_allclose(groups["/analysis/mean"]["x"], members.mean("member"))
    np.testing.assert_allclose(groups["/analysis/spread"]["x"], members.std("member", ddof=1))
    error = np.sqrt(((members.mean("member") - truth) ** 2).values.mean(axis=1))
    summary = daf.summary(tmp_path)
    assert summary["state"]["x"]["analysis_rmse"] == pytest.approx(error[10:].mean())
    assert summary["parameters"]["forcing"]["mean"] == pytest.approx(
        groups["/parameters"]["forcing"].values[-1].mean()
    )
    assert xarray.open_zarr(tmp_path, group="forecast/mean", consolidated=False).equals(
        groups["/forecast/mean"]
    )


def test_the_record_holds_the_experiment_and_no_pickle(tmp_path):
    attributes = zarr.open_group(daf.run(river(tmp_path), tmp_path / "out"), mode="r").attrs
    assert attributes["format_version"] == 1
    assert attributes["experiment"]["assimilator"]["inflation"] == 1
    assert set(attributes["inputs"]) == {"walk.py"} and set(attributes["observation_files"]) == {"gauge.csv"}
    assert daf.open_run(tmp_path / "out")["analysis/mean"]["level"].units == "m"
    for file in (tmp_path / "out").rglob("*.npz"):
        assert all(values.dtype != object for values in np.load(file, allow_pickle=False).values())


def test_a_choice_of_what_to_keep_bounds_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "CHUNK_BYTES", 20_000)
    whole = daf.open_run(lorenz(tmp_path / "all"))
    some = daf.open_run(lorenz(tmp_path / "some", members=["analysis"], every=4, last=2, observations=False))
    assert not {"/forecast/members", "/observations"} & set(some.groups)
    assert some["analysis/members"]["x"].equals(whole["analysis/members"]["x"][[23, 27]])
    sizes = [
        sum(f.stat().st_size for f in (tmp_path / n / "analysis/members/x").iterdir())
        for n in ("all", "some")
    ]
    assert sizes[1] < 0.11 * sizes[0]


def test_a_run_is_never_overwritten(tmp_path):
    path = river(tmp_path)
    before = (daf.run(path, tmp_path / "out") / "zarr.json").read_bytes()
    for folder, message in (
        (tmp_path / "out", "already holds a run"),
        (tmp_path, "not an empty folder"),
        (path, "not an empty folder"),
    ):
        with pytest.raises(daf.InputError, match=message):
            daf.run(path, folder)
    assert (tmp_path / "out" / "zarr.json").read_bytes() == before


@pytest.mark.parametrize("name", ["analysis/mean/level/c.0", ".daf/cycle-*.npz"])
def test_damage_is_named(tmp_path, name):
    out = daf.run(river(tmp_path), tmp_path / "out")
    for file in out.glob(name):
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 1
        file.write_bytes(content)
    with pytest.raises(daf.InputError, match=f"{name.partition('*')[0]}.* is damaged"):
        daf.resume(out, 13)
    if name.startswith("analysis"):
        with pytest.raises(daf.InputError, match=f"{name} is damaged"):
            daf.open_run(out)["analysis/mean"]["level"].load()


def test_newer_formats_are_refused_and_older_ones_migrated(tmp_path, monkeypatch):
    out = daf.run(river(tmp_path), tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr(layout, "FORMAT", 2)
        patch.setitem(
            snapshot.MIGRATIONS,
            1,
            lambda root: {**root, "attributes": {**root["attributes"], "name": "migrated"}},
        )
        assert daf.open_run(out).attrs["name"] == "migrated"
    root = json.loads((out / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (out / "zarr.json").write_text(json.dumps(root))
    for action in (daf.open_run, daf.summary, daf.resume):
        with pytest.raises(daf.InputError, match=r"format version 99.*Upgrade"):
            action(out)
