"""Records what a release promises to keep, in tests/surface.txt: `python tools/surface.py`.

It refuses to record a loss, unless it is given `--allow-losses` for names that no release has had.
"""

import argparse
import ast
import collections.abc
import inspect
import re
import sys
import tempfile
import types
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

import daframework as daf
from daframework import _registry
from daframework._contracts.plugin import Plugin
from daframework._experiment import manual
from daframework._experiment.options import options_of
from daframework._terminal import main

RECORD = Path(__file__).resolve().parents[1] / "tests" / "surface.txt"
_HEADER = "# What every later release must keep. `python tools/surface.py` writes this file."
_OPERATORS = ("__add__", "__len__")
_WIDER = {"int": ("float", "duration"), "float": ("duration",)}
_LINE = re.compile(
    r"(?P<name>[^(;]+)(?P<signature>\(.*\))?(?:; (?P<abstract>abstract))?(?:; position (?P<position>\d+))?"
    r"(?:; takes (?P<takes>[^;]+))?(?:; in (?P<units>[^;]+))?"
    r"(?:; (?P<required>required)|; default (?P<default>.*))?"
)

Surface = dict[str, list[str]]
"""Sections, each with one line in the form of `_LINE` for each name."""


def bundled(kind: str) -> dict[str, Any]:
    """The project's own plugins of a kind, whatever else is installed."""
    return {name: _registry.load(kind, name) for name in _own_entries(kind)}


def _own_entries(kind: str) -> dict[str, Any]:
    found = ((name, entry) for name, entries in _registry.entries(kind).items() for entry in entries)
    return {name: entry for name, entry in found if entry.dist and entry.dist.name == "daframework"}


def signature(item: Any, owner: type | None = None) -> str:
    """The arguments, without annotations and `self`. Empty for a class that users do not call."""
    if inspect.isclass(item) and (inspect.isabstract(item) or issubclass(item, Exception)):
        return ""
    private = {field.alias for field in getattr(item, "__attrs_attrs__", ()) if field.name[0] == "_"}
    arguments = [a for a in inspect.signature(item).parameters.values() if a.name not in private]
    static = isinstance(inspect.getattr_static(owner, item.__name__, None), staticmethod)
    if owner and inspect.isfunction(item) and not static:
        arguments = arguments[1:]
    plain = [
        a.replace(annotation=a.empty, default=_Default(a.default) if a.default is not a.empty else a.empty)
        for a in arguments
    ]
    return str(inspect.Signature(plain))


@attrs.frozen(repr=False)
class _Default:
    value: Any

    def __repr__(self) -> str:
        if self.value is attrs.NOTHING:  # made by a factory
            return "..."
        return self.value.__name__ if inspect.isclass(self.value) else repr(self.value)


def public_members(cls: type) -> dict[str, Any]:
    """Methods and attributes, with those that are only annotated or are set by `__init__`."""
    found: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        if base.__module__ not in ("builtins", "abc"):
            assigned = getattr(vars(base).get("__init__"), "__code__", None)
            source = inspect.getsource(assigned) if assigned and not attrs.has(base) else ""
            names = [
                *inspect.get_annotations(base),
                *re.findall(r"self\.(\w+)(?::.*)? = ", source),
                *vars(base),
            ]
            found |= {name: getattr(cls, name, attrs.NOTHING) for name in names}
    return {name: found[name] for name in sorted(found) if name[0] != "_" or name in _OPERATORS}


def python_lines(name: str, item: Any) -> Iterator[str]:
    """An exported name, and for a class its bases and members."""
    is_class = inspect.isclass(item) and not typing.get_origin(item)
    yield name + (signature(item) if is_class or inspect.isfunction(item) else "")
    if not is_class:
        return
    for base in item.__mro__[1:]:
        if base.__name__ in daf.__all__ or base in (ValueError, RuntimeError):
            yield f"{name} derives from {base.__name__}"
    for key, member in public_members(item).items():
        line = f"{name}.{key}"
        if callable(member) and inspect.isroutine(member):
            line += signature(member, item)
        elif member is None or isinstance(member, int | float | str | tuple):
            line += f"; default {member!r}"
        yield line + "; abstract" * (key in getattr(item, "__abstractmethods__", ()))


def option_lines(cls: type, prefix: str = "") -> Iterator[str]:
    """A class's options, and those of the tables within it."""
    for name, field in options_of(cls).items():
        line = f"{prefix}{name}; takes {' | '.join(dict.fromkeys(_sorts(field.type)))}"
        default = field.default
        if isinstance(default, attrs.Factory):
            default = None if default.takes_self else default.factory()
        if default is attrs.NOTHING:
            line += "; required"
        elif default is not None:
            line += (
                f"; default {default!r}"
                if isinstance(default, float)
                else f"; default {manual.written(default)}"
            )
        yield line
        for inner, keyed in manual.tables(field.type):
            yield from option_lines(inner, f"{prefix}{name}{'.NAME' * keyed}.")


def _sorts(kind: Any) -> list[str]:
    """Each sort of value that an annotation allows, so that a lost one shows."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return [sort for inner in arguments if inner is not type(None) for sort in _sorts(inner)]
    if origin is typing.Literal:
        return [manual.written(word) for word in arguments]
    if origin is typing.Annotated:
        return ["duration"] if "duration" in arguments else _sorts(arguments[0])
    if origin in (tuple, list, collections.abc.Sequence):
        count = f"{len(arguments)} " if origin is tuple and arguments[-1] is not ... else ""
        return [f"list of {count}{sort}" for sort in _sorts(arguments[0])]
    if origin in (dict, collections.abc.Mapping):
        return [f"table of {sort}" for sort in _sorts(arguments[1])]
    if inspect.isclass(origin) and issubclass(origin, Plugin):
        return [origin._kind]
    return ["table" if attrs.has(origin) else origin.__name__.lower()]


def plugin_lines(cls: type) -> Iterator[str]:
    """Options, and the fields and parameters under the default options."""
    yield from option_lines(cls)
    for name, _, units, _ in manual.variable_rows(cls, "fields"):
        yield f"field {name}" + f"; in {units}" * bool(units)
    for name, value, units, _ in manual.variable_rows(cls, "parameters"):
        yield f"parameter {name}" + f"; in {units}" * bool(units) + f"; default {value}" * bool(value)


def command_lines(parser: argparse.ArgumentParser) -> Iterator[str]:
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        sorts = [f'"{word}"' for word in action.choices or ()] or ["nothing" if action.nargs == 0 else "any"]
        sorts += ["several"] * (action.nargs in ("+", "*") or isinstance(action, argparse._AppendAction))
        rest = f"; takes {' | '.join(sorts)}"
        if action.required:
            rest += "; required"
        elif action.default not in (None, False, [], (), argparse.SUPPRESS):
            rest += f"; default {manual.written(action.default)}"
        if action in positional:
            yield f"{action.metavar or action.dest}; position {positional.index(action) + 1}{rest}"
        yield from (flag + rest for flag in action.option_strings if flag not in ("-h", "--help"))


@attrs.frozen
class _Decay(daf.Model):
    """Its names stand for any. A member that starts high fails, so that the summary has a failure."""

    fields = {"FIELD": daf.Field()}
    parameters = {"PARAMETER": daf.Parameter(0.1), "UNSEEN": daf.Parameter(0.1)}

    def advance(self, state: Any, parameters: Any, start: float, stop: float, rng: Any) -> Any:
        if (state["FIELD"] > 11.5).any():
            raise daf.RunError("too high")
        return {"FIELD": state["FIELD"] - parameters["PARAMETER"] * (stop - start)}


def _results(folder: Path) -> Surface:
    """The keys of summaries and the names in stores, from runs that between them have all."""
    rate = daf.Prior.use("normal", mean=0.1, std=0.1)
    twin = daf.Experiment(
        model=_Decay(),
        parameters={"PARAMETER": rate, "UNSEEN": rate},
        initial={"FIELD": daf.Prior.use("normal", mean=10, std=1)},
        truth=daf.Truth(initial={"FIELD": 10}),
        observations={"STREAM": daf.Stream(error_std=0.2, every=1)},
        assimilator=daf.Assimilator.use("particle", members=100),
        cycling=daf.Cycling(window=1, cycles=6),
    )
    simplex = daf.Assimilator.use("simplex", members=100)
    fit = attrs.evolve(twin, assimilator=simplex, cycling=daf.Cycling(stop=6))
    runs = [daf.run(twin, folder / "twin"), daf.run(fit, folder / "fit")]
    forecast = daf.forecast(runs[0], lead=1, starts=[1, 2], thresholds=[9], radius=1, experiment=twin)
    return {
        "daf summary --json": sorted({key for run in runs for key in _keys(daf.summary(run))}),
        "stored run": sorted({name for run in runs for name in _stored(daf.open_run(run))}),
        "stored forecast": sorted(set(_stored(forecast))),
        "stored sensitivity study": sorted(set(_stored(daf.sensitivity(twin, lead=1, starts=[1], points=3)))),
    }


def _keys(value: Any, prefix: str = "") -> Iterator[str]:
    for item in value if isinstance(value, list) else ():
        yield from _keys(item, prefix.removesuffix(".") + "[].")
    for key, item in value.items() if isinstance(value, dict) else ():
        if key != "UNSEEN":
            yield prefix + key
            yield from (
                _keys(item, f"{prefix}{key}.") if key != "method" else ()
            )  # those are each method's own


def _stored(tree: Any) -> Iterator[str]:
    yield from (f"attribute {name}" for name in tree.attrs if name != "progress")
    for node in tree.descendants:
        yield f"group {node.path[1:]}"
        if node.name != "method":
            yield from (f"variable {node.path[1:]}/{name}" for name in node.data_vars if name != "UNSEEN")


def current() -> Surface:
    found = {"python": [line for name in daf.__all__ for line in python_lines(name, getattr(daf, name))]}
    found["daf"] = [line for line in command_lines(main.build_parser([])) if line.startswith("-")]
    found["exit status"] = [
        f"{name.lower()}; default {getattr(main, name)}" for name in ("FAILED", "BAD_INPUT", "INTERRUPTED")
    ]
    for name in main.COMMANDS:
        main.command_module(name).add_arguments(parser := argparse.ArgumentParser())
        found[f"daf {name}"] = list(command_lines(parser))
    found["experiment file"] = list(option_lines(daf.Experiment))
    for kind in _registry.KINDS:
        found |= {f"{kind} {name}": list(plugin_lines(cls)) for name, cls in bundled(kind).items()}
    packages = {entry.module for entry in _own_entries("example").values()}
    found["examples"] = [
        name for name, path in _registry.examples().items() if path.parents[1].name in packages
    ]
    with tempfile.TemporaryDirectory() as folder:
        return found | _results(Path(folder))


def differences(old: Surface, new: Surface) -> tuple[list[str], list[str]]:
    """What would break a program that was written against `old`; and what else is new."""
    losses = [f"[{section}] is gone" for section in old if section not in new]
    additions = [f"[{section}] is new" for section in new if section not in old]
    for section in (section for section in old if section in new):
        before, after = _parsed(old[section]), _parsed(new[section])
        losses += [f"[{section}] {name} is gone" for name in before if name not in after]
        for name, now in after.items():
            if name in before:
                faults = list(_narrowings(before[name], now))
            else:  # within a table or a class that is new too, it binds nobody yet
                owner = name.rpartition(".")[0].removesuffix(".NAME")
                duty = now["required"] or now["abstract"]
                faults = [f"is new and {duty}"] if duty and (not owner or owner in before) else []
            losses += [f"[{section}] {name} {fault}" for fault in faults]
            if not faults and before.get(name) != now:
                additions.append(f"[{section}] {name} is {'wider' if name in before else 'new'}")
    return losses, additions


def _parsed(lines: list[str]) -> dict[str, dict[str, Any]]:
    found = {}
    for line in lines:
        if not (match := _LINE.fullmatch(line)):
            raise ValueError(f"not a line of the record: {line}")
        found[match["name"]] = match.groupdict()
    return found


def _narrowings(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for duty in ("required", "abstract"):
        if new[duty] and not old[duty]:
            yield f"is now {duty}"
    for fact in ("position", "units", "default"):
        if old[fact] != new[fact] and not (fact == "default" and (old["required"] or new["required"])):
            yield f"changed its {fact} from {old[fact]} to {new[fact]}"
    allowed = (new["takes"] or "").split(" | ")
    for sort in old["takes"].split(" | ") if old["takes"] else ():
        *within, last = sort.rsplit(" of ", 1)
        wider = ("str",) if last.startswith('"') else _WIDER.get(last, ())
        if not any(
            " of ".join([*within, other]) in allowed
            for other in (last, *wider, *["any"] * (last not in ("nothing", "several")))
        ):
            yield f"no longer takes {sort}"
    if old["signature"] and new["signature"]:
        yield from _narrowed_call(old["signature"], new["signature"])
    elif old["signature"]:
        yield "can no longer be called"
    elif new["signature"] and "." in new["name"]:
        yield "is now a method"


def _arguments(text: str) -> tuple[dict[str, tuple[int | None, bool, str | None]], set[str]]:
    """Each argument's position, whether it may be named, and its default; and which of * and ** it has."""
    tree: Any = ast.parse(f"def call{text}: pass").body[0]
    args, positional = tree.args, [*tree.args.posonlyargs, *tree.args.args]
    defaults = [*[None] * (len(positional) - len(args.defaults)), *args.defaults, *args.kw_defaults]
    found = {
        argument.arg: (
            place if argument in positional else None,
            argument not in args.posonlyargs,
            default and ast.unparse(default),
        )
        for place, (argument, default) in enumerate(
            zip([*positional, *args.kwonlyargs], defaults, strict=True)
        )
    }
    return found, {stars for stars, given in (("*", args.vararg), ("**", args.kwarg)) if given}


def _narrowed_call(old: str, new: str) -> Iterator[str]:
    (before, stars), (after, new_stars) = _arguments(old), _arguments(new)
    yield from (f"lost its {lost} arguments" for lost in sorted(stars - new_stars))
    at, matched = {place: name for name, (place, _, _) in after.items()}, set()
    for name, (place, named, default) in before.items():
        successor = name if named else at.get(place)  # an argument that cannot be named may be renamed
        if successor not in after:
            yield f"lost the argument {name}"
            continue
        matched.add(successor)
        new_place, new_named, new_default = after[successor]
        if place is not None and new_place != place:
            yield f"no longer takes {name} in position {place + 1}"
        if named and not new_named:
            yield f"no longer takes {name} by name"
        if default and new_default != default:
            yield (
                f"changed the default of {name} from {default} to {new_default}"
                if new_default
                else f"now requires {name}"
            )
    yield from (f"now requires {name}" for name in after if name not in matched and not after[name][2])


def text(surface: Surface) -> str:
    sections = ("\n".join([f"[{section}]", *lines]) for section, lines in surface.items())
    return "\n\n".join([_HEADER, *sections]) + "\n"


def read(record: str) -> Surface:
    sections = [section.splitlines() for section in record.split("\n\n")[1:]]
    return {title[1:-1]: lines for title, *lines in sections}


def rewrite(record: Path, surface: Surface, allow_losses: bool = False) -> int:
    losses, additions = differences(read(record.read_text("utf-8")) if record.exists() else {}, surface)
    if losses and not allow_losses:
        print("Not recorded, because this would break programs:", *losses, sep="\n  ", file=sys.stderr)
        return 1
    record.write_text(text(surface), "utf-8")
    print(f"Recorded in {record.name}:", *(losses + additions or ["no change"]), sep="\n  ")
    return 0


if __name__ == "__main__":
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("--allow-losses", action="store_true", help="record although something is lost")
    allow = command.parse_args().allow_losses
    sys.exit(rewrite(RECORD, current(), allow))
