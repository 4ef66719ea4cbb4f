import importlib.metadata

import attrs
import numpy as np
import pytest

import daframework as daf
from daframework import _registry
from daframework._terminal.main import main
from toys import Still, base_case, river


@pytest.fixture
def troubled(monkeypatch):
    extra = [("broken", "no_such_package:Model"), ("lorenz63", "toys:Still"), ("wrong", "toys:Listed")]
    points = [importlib.metadata.EntryPoint(name, value, "daframework.models") for name, value in extra]
    installed = [*_registry._installed(), *points]
    monkeypatch.setattr(_registry, "_installed", lambda: installed)


def test_broken_and_duplicate_plugins_are_named_and_stop_no_other(troubled, capsys):
    assert daf.Model.use("lorenz96", size=8).fields["x"].shape == (8,)
    for name, fault in (
        ("broken", "no_such_package"),
        ("lorenz63", "registered twice"),
        ("wrong", "not a subclass"),
    ):
        with pytest.raises(daf.InputError, match=fault):
            daf.Model.use(name)
    assert main(["plugins"]) == 0
    listing = capsys.readouterr().out
    assert all(text in listing for text in ("lorenz96", 'model "broken"', "registered twice", "letkf"))


def test_a_users_file_imports_its_neighbours(tmp_path):
    river(tmp_path)
    (tmp_path / "outer.py").write_text("from walk import Walk\nclass Outer(Walk): pass\n")
    modules = _registry.user_modules(type(daf.Model.use(f"{tmp_path}/outer.py:Outer")))
    assert [module.__file__ for module in modules] == [
        str(tmp_path / name) for name in ("outer.py", "walk.py")
    ]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned NoneType"),
        ({}, 'did not return the field "value"'),
        ({"value": np.zeros((3, 2))}, r"shape \(3, 2\)"),
        ({"value": np.zeros(3), "more": 0}, '"more", which is not in its fields'),
        ({"value": ["a", "b", "c"]}, "other than numbers"),
    ],
)
def test_what_a_model_returns_is_checked(tmp_path, returned, message):
    class Wrong(Still):
        block = 3

        def advance(self, state, parameters, start, stop, rng):
            return returned

    with pytest.raises(daf.InputError, match=f"Wrong.advance.*{message}"):
        daf.run(base_case(model=Wrong()), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda e: e.state, daf.InputError, "must return a daf.Ensemble"),
        (lambda e: e.take([0, 1, 2, 0]), daf.InputError, "4 members"),
        (lambda e: e.weighted(np.ones(3)), daf.InputError, "sum to 1"),
        (lambda e: daf.Ensemble({"value": np.full(3, np.nan)}), daf.RunError, 'NaN.*"value"'),
        (lambda e: 1 / 0, daf.RunError, "(?s)ZeroDivisionError.*test_registry.py"),
    ],
)
def test_what_a_method_returns_is_checked(tmp_path, change, error, message):
    @attrs.frozen
    class Wrong(daf.Assimilator):
        members: int = 3

        def assimilate(self, ensemble, window):
            return change(window.forecast(ensemble).ensemble)

    with pytest.raises(error, match=message):
        daf.run(attrs.evolve(base_case(), assimilator=Wrong()), tmp_path)


def test_a_model_may_write_into_the_arrays_it_is_given(tmp_path):
    class InPlace(Still):
        def advance(self, state, parameters, start, stop, rng):
            state["value"] += 1
            return state

    run = daf.open_run(daf.run(base_case(rows={"time": [3]}, model=InPlace()), tmp_path))
    np.testing.assert_array_equal(run["forecast/members"]["value"][:, 0], [2, 3, 4])
