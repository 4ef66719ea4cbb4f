"""What a release has offered stays: tests/surface.txt records it, and tools/surface.py compares."""

import abc
import argparse
import runpy
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import attrs
import pytest

import daframework as daf

surface = types.SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "tools" / "surface.py")))


@pytest.fixture(scope="module")
def changes():
    return surface.differences(surface.read(surface.RECORD.read_text("utf-8")), surface.current())


def test_nothing_is_lost(changes):
    assert not changes[0], "\n  ".join(["This would break programs that a release allowed:", *changes[0]])


def test_what_is_new_is_recorded(changes):
    advice = "If every later release is to keep these, record them with `python tools/surface.py`:"
    assert not changes[1], "\n  ".join([advice, *changes[1]])


def compared(old, new):
    """Losses and additions between two lists of lines, with the old ones written and read back."""
    recorded = surface.read(surface.text({"part": list(old)}))
    found = surface.differences(recorded, {"part": list(new)})
    return [[line.removeprefix("[part] ") for line in lines] for lines in found]


def expect(old, new, loss):
    """A change is that loss alone; or with no loss, one that asks to be recorded."""
    old = list(old)
    assert compared(old, old) == [[], []]
    losses, additions = compared(old, new)
    assert losses == ([loss] if loss else [])
    assert loss or additions


@pytest.mark.parametrize(
    ("new", "loss"),
    [
        (lambda a, b=1, *, c=2, d: 0, "f now requires d"),
        (lambda a, b, *, c=2: 0, "f now requires b"),
        (lambda a, b=3, *, c=2: 0, "f changed the default of b from 1 to 3"),
        (lambda a, b=1: 0, "f lost the argument c"),
        (lambda a, z=1, *, c=2: 0, "f lost the argument b"),
        (lambda a, z=0, b=1, *, c=2: 0, "f no longer takes b in position 2"),
        (lambda a, *, b=1, c=2: 0, "f no longer takes b in position 2"),
        (lambda a, /, b=1, *, c=2: 0, "f no longer takes a by name"),
        (3, "f can no longer be called"),
        (lambda a, b=1, z=0, *, c=2, d=None: 0, None),
        (lambda a=0, b=1, *, c=2: 0, None),
        (lambda a, b=1, c=2: 0, None),
    ],
)
def test_signatures(new, loss):
    expect(surface.python_lines("f", lambda a, b=1, *, c=2: 0), surface.python_lines("f", new), loss)


def test_swapped_unnamed_and_starred_arguments():
    def lines(function):
        return surface.python_lines("f", function)

    assert len(compared(lines(lambda a, b: 0), lines(lambda b, a: 0))[0]) == 2
    expect(lines(lambda a, /: 0), lines(lambda b, /: 0), None)
    expect(lines(lambda **options: 0), lines(lambda: 0), "f lost its ** arguments")


def contract(*bases, **changes):
    def __init__(self):
        self.size: int = 0

    members = {
        "__module__": __name__,
        "__init__": __init__,
        "__annotations__": {"start": float},
        "block": 32,
        "advance": abc.abstractmethod(lambda self, state: 0),
        "select": lambda self, parts: 0,
        "_hidden": 0,
    } | changes
    return surface.python_lines(
        "C", abc.ABCMeta("C", bases, {k: v for k, v in members.items() if v is not ...})
    )


@pytest.mark.parametrize(
    ("change", "loss"),
    [
        ({"select": ...}, "C.select is gone"),
        ({"__init__": ...}, "C.size is gone"),
        ({"__annotations__": {}}, "C.start is gone"),
        ({"block": 16}, "C.block changed its default from 32 to 16"),
        ({"start": lambda self: 0}, "C.start is now a method"),
        ({"select": property(lambda self: 0)}, "C.select can no longer be called"),
        ({"select": lambda self, parts, more: 0}, "C.select now requires more"),
        ({"select": abc.abstractmethod(lambda self, parts: 0)}, "C.select is now abstract"),
        ({"adjoint": abc.abstractmethod(lambda self: 0)}, "C.adjoint is new and abstract"),
        ({"adjoint": lambda self: 0, "_hidden": ...}, None),
    ],
)
def test_classes(change, loss):
    expect(contract(), contract(**change), loss)


def test_a_lost_base_class_and_a_new_abstract_class():
    expect(contract(ValueError), contract(), "C derives from ValueError is gone")
    expect([], contract(), None)


def table(**fields):
    made = {name: attrs.field(type=kind, default=default) for name, (kind, default) in fields.items()}
    return attrs.make_class("Options", made, kw_only=True)


REQUIRED = attrs.NOTHING
OPTIONS = {
    "radius": (float | Mapping[str, float], 0.1),
    "taper": (Literal["cosine", "flat"], "flat"),
    "members": (int, REQUIRED),
    "streams": (Mapping[str, table(every=(int, 1))] | None, None),
}


@pytest.mark.parametrize(
    ("change", "loss"),
    [
        ({"taper": None}, "taper is gone"),
        ({"taper": (Literal["flat"], "flat")}, 'taper no longer takes "cosine"'),
        ({"taper": (OPTIONS["taper"][0], "cosine")}, 'taper changed its default from "flat" to "cosine"'),
        ({"taper": (OPTIONS["taper"][0], REQUIRED)}, "taper is now required"),
        ({"radius": (float, 0.1)}, "radius no longer takes table of float"),
        ({"radius": (int | Mapping[str, float], 0.1)}, "radius no longer takes float"),
        ({"radius": (OPTIONS["radius"][0], 0.1000001)}, "radius changed its default from 0.1 to 0.1000001"),
        ({"lag": (int, REQUIRED)}, "lag is new and required"),
        ({"streams": (Mapping[str, table()] | None, None)}, "streams.NAME.every is gone"),
        (
            {"streams": (Mapping[str, table(every=(int, 1), at=(int, REQUIRED))] | None, None)},
            "streams.NAME.at is new and required",
        ),
        ({"lag": (int, 1)}, None),
        ({"ring": (table(length=(float, REQUIRED)) | None, None)}, None),
        ({"members": (int, 20)}, None),
        ({"members": (daf.Duration, REQUIRED)}, None),
        ({"taper": (Literal["cosine", "flat", "steep"], "flat")}, None),
        ({"taper": (str, "flat")}, None),
    ],
)
def test_options(change, loss):
    changed = {name: option for name, option in (OPTIONS | change).items() if option}
    expect(surface.option_lines(table(**OPTIONS)), surface.option_lines(table(**changed)), loss)


@pytest.mark.parametrize(
    ("change", "loss"),
    [
        ({"fields": {"height": daf.Field(units="m")}}, "field level is gone"),
        ({"fields": {"level": daf.Field(units="km")}}, "field level changed its units from m to km"),
        ({"parameters": {}}, "parameter rate is gone"),
        ({"parameters": {"rate": daf.Parameter(2)}}, "parameter rate changed its default from 1 to 2"),
        ({"parameters": {"rate": daf.Parameter(1), "loss": daf.Parameter(0)}}, None),
    ],
)
def test_fields_and_parameters(change, loss):
    tables = {"fields": {"level": daf.Field(units="m")}, "parameters": {"rate": daf.Parameter(1)}}
    expect(*(surface.plugin_lines(type("Model", (), given)) for given in (tables, tables | change)), loss)


ARGUMENTS = {"folder": {}, "--json": {"action": "store_true"}, "--set": {"action": "append"}}
ARGUMENTS["--format"] = {"choices": ["csv", "netcdf"], "default": "csv"}


def command(arguments):
    parser = argparse.ArgumentParser()
    for name, settings in arguments.items():
        if settings is not None:
            parser.add_argument(name, **settings)
    return surface.command_lines(parser)


@pytest.mark.parametrize(
    ("new", "loss"),
    [
        (ARGUMENTS | {"--json": None}, "--json is gone"),
        (ARGUMENTS | {"--json": {}}, "--json no longer takes nothing"),
        (ARGUMENTS | {"--set": {}}, "--set no longer takes several"),
        (
            ARGUMENTS | {"--format": {"choices": ["csv"], "default": "csv"}},
            '--format no longer takes "netcdf"',
        ),
        (ARGUMENTS | {"--format": {"default": "nc"}}, '--format changed its default from "csv" to "nc"'),
        (ARGUMENTS | {"--out": {"required": True}}, "--out is new and required"),
        (ARGUMENTS | {"other": {}}, "other is new and required"),
        ({"other": {"nargs": "?"}} | ARGUMENTS, "folder changed its position from 1 to 2"),
        (ARGUMENTS | {"--out": {}}, None),
        (ARGUMENTS | {"folder": {"nargs": "+"}}, None),
    ],
)
def test_commands(new, loss):
    expect(command(ARGUMENTS), command(new), loss)


def test_the_tool_records_additions_and_refuses_losses(tmp_path, capsys):
    record = tmp_path / "surface.txt"
    first, more = {"examples": ["a"], "model m": []}, {"examples": ["a", "b"], "model m": []}
    assert surface.rewrite(record, first) == surface.rewrite(record, more) == 0
    assert surface.rewrite(record, {"examples": ["b"]}) == 1
    refusal = capsys.readouterr().err
    assert "[examples] a is gone" in refusal and "[model m] is gone" in refusal
    assert surface.read(record.read_text()) == more
    assert surface.rewrite(record, first, allow_losses=True) == 0
    assert surface.read(record.read_text()) == first
