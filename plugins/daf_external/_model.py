"""The model that runs a program."""

import collections
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, min_len, optional

import daframework as daf
from daf_external import _namelist, _states
from daf_external._processes import LOG, STDOUT, execute
from daf_external._templates import TIMES, Template, read_text
from daframework import Array, Arrays

_OFFERED = (*TIMES, "duration", "seed")
_SEEDS = 2**31 - 1  # fits a Fortran integer
_MOST_KEPT = 20  # folders, for one model in one process: a sampler may meet a million failures
_STALE = 10**9  # s since 1970: the date of the input, which shows whether the program wrote over it
_failures: collections.Counter[str] = collections.Counter()


@attrs.frozen(kw_only=True, slots=False)
class External(daf.Model):
    """Your own program, run in a new folder for each member and interval.

    In `command`, `environment`, `templates` and `namelist`, {{ name }} stands for the value of a parameter or
    a field, or for `start`, `stop`, `duration` or `seed`.
    """

    command: tuple[str, ...] = attrs.field(validator=min_len(1))
    """The program and its arguments. It runs in the member's folder, and no shell reads it."""
    fields: Mapping[str, daf.Field] = attrs.field(validator=min_len(1))
    """The state: names with their `dims`, `units`, `lower` and `upper`, as for `daf.Field`."""
    parameters: Mapping[str, daf.Parameter] = attrs.field(factory=dict)
    """Names with their `default`, `units`, `lower` and `upper`, as for `daf.Parameter`."""
    files: tuple[Path, ...] = ()
    """Files and folders that the program only reads, itself included. Each member's folder links to them."""
    templates: Mapping[str, Path] = attrs.field(factory=dict)
    """Files to write for each member, and the template of each. One named `stdin` is the standard input."""
    namelist: Path | None = None
    """A Fortran namelist, which is copied with the member's values in the entries named after parameters."""
    entries: Mapping[str, str] = attrs.field(factory=dict)
    """Other entries of the namelist to set, as `name` or "group.name": { t_end = "{{ stop }}" }."""
    input: str = "input.txt"
    """The file in which the program gets the state: netCDF if it ends in .nc, or else text. Or `stdin`."""
    output: str = "output.txt"
    """The file in which it leaves the new state, which may be the same. Or `stdout`."""
    initial: Path | None = None
    """A state file with the fields' default values. A netCDF `input` starts as a copy of it."""
    environment: Mapping[str, str] = attrs.field(factory=dict)
    """Environment variables to add."""
    timeout: daf.Duration | None = attrs.field(default=None, validator=optional(gt(0)))
    """How long one run of the program may take, in seconds or as "10min"."""
    retries: int = attrs.field(default=0, validator=ge(0))
    """How often a failed run is tried again, with the same input, before its member fails."""
    work: Path | None = None
    """Where the members' folders are made. By default, among the system's temporary files."""
    ring: daf.Ring | None = None
    """The geometry, if the model lies on a circle: { length = 40 }."""
    plane: daf.Plane | None = None
    """The geometry, if it is a plane that wraps round or has pressure levels: { period_x = 1000 }."""
    sphere: daf.Sphere | None = None
    """The geometry, if the model lies on a sphere: {} for the Earth."""
    _identity: str = attrs.field(init=False, eq=False, repr=False, factory=lambda: uuid.uuid4().hex)

    block = 1

    def __attrs_post_init__(self) -> None:
        if os.name != "posix":
            raise ValueError("external needs Linux or macOS; on Windows, use WSL")
        if sum(geometry is not None for geometry in (self.ring, self.plane, self.sphere)) > 1:
            raise ValueError("takes only one of ring, plane and sphere")
        if self.entries and not self.namelist:
            raise ValueError("has entries, but no namelist")
        for name in (*self.fields, *self.parameters):
            if name in _OFFERED:
                raise ValueError(f'"{name}" cannot name a field or a parameter: {{{{ {name} }}}} is taken')
        self._check_files()
        self._check_program()
        for name in self.parameters:
            if name not in self._used:
                raise ValueError(
                    f'the parameter "{name}" never reaches the program. Write {{{{ {name} }}}} in the '
                    "command or a template, or give the namelist an entry of that name."
                )
        if self.initial:
            _states.read(self.initial, self.fields)

    def _check_files(self) -> None:
        for path in filter(None, (*self.templates.values(), self.namelist, self.initial)):
            if not path.is_file():
                raise ValueError(f"there is no file {path}")
        for path in self.files:
            if not path.exists():
                raise ValueError(f"files: there is no {path}")
        linked = [path.name for path in self.files]
        written = [*self.templates, *([self.namelist.name] if self.namelist else [])]
        names = [Path(name) for name in (*linked, *written, *{self.input, self.output}, LOG)]
        for name in names:
            if name.is_absolute() or ".." in name.parts or not name.parts:
                raise ValueError(f'"{name}" must name a file within the member\'s folder')
            if names.count(name) > 1 or any(parent in names for parent in name.parents):
                raise ValueError(
                    f'"{name.parts[0]}" has two uses in the member\'s folder. '
                    f"Files, templates, the namelist, the state and the {LOG} need names of their own."
                )

    def _check_program(self) -> None:
        program = self.command[0]
        links = {path.name: path for path in self.files}
        if "/" in program and not Path(program).is_absolute():
            first, *rest = Path(program).parts or ("",)
            if first not in links:
                raise ValueError(f'command: "{program}" is not in the member\'s folder. List it in `files`.')
            program = str(links[first].absolute().joinpath(*rest))
        if shutil.which(program, path=self.environment.get("PATH")):
            return
        if program in links:
            raise ValueError(f'command: write "./{program}" for a program in the member\'s folder')
        if "/" in program and Path(program).is_file():
            raise ValueError(f"command: {program} is not executable. Use chmod +x, or name its interpreter.")
        hint = " Give each argument as an item of the list." if " " in program else ""
        raise ValueError(f'command: there is no program "{program}".{hint}')

    @functools.cached_property
    def geometry(self) -> daf.Geometry:
        return self.ring or self.plane or self.sphere or daf.Plane()

    def _template(self, text: str, source: str) -> Template:
        shapes = {name: variable.shape for name, variable in {**self.parameters, **self.fields}.items()}
        return Template(text, shapes | dict.fromkeys(_OFFERED, ()), source)

    @functools.cached_property
    def _command(self) -> list[Template]:
        return [self._template(word, "command") for word in self.command]

    @functools.cached_property
    def _environment(self) -> dict[str, Template]:
        return {name: self._template(text, f"environment.{name}") for name, text in self.environment.items()}

    @functools.cached_property
    def _texts(self) -> dict[str, Template]:
        texts = {name: self._template(read_text(path), path.name) for name, path in self.templates.items()}
        if self.namelist:
            name, text = self.namelist.name, read_text(self.namelist)
            placed = self._template(text, name).names.union(
                *(self._template(value, f"entries.{key}").names for key, value in self.entries.items())
            )
            own = {key: f"{{{{ {key} }}}}" for key in self.parameters if key not in placed}
            texts[name] = self._template(_namelist.edited(text, name, self.entries, own), name)
        return texts

    @functools.cached_property
    def _used(self) -> set[str]:
        templates = [*self._command, *self._environment.values(), *self._texts.values()]
        return {name for template in templates for name in template.names}

    def initial_state(
        self, parameters: Arrays, time: float, members: int, rng: np.random.Generator
    ) -> Arrays:
        return _states.read(self.initial, self.fields) if self.initial else {}

    def advance(
        self, state: Arrays, parameters: Arrays, start: float, stop: float, rng: np.random.Generator
    ) -> Arrays:
        moved = []
        for member in range(len(next(iter(state.values())))):
            values: dict[str, Any] = {name: array[member] for name, array in {**parameters, **state}.items()}
            values.update(start=start, stop=stop, duration=stop - start)
            if "seed" in self._used:  # a model that draws is taken to be stochastic
                values["seed"] = rng.integers(1, _SEEDS)
            moved.append(self._advance_member(values))
        return {name: np.array([one[name] for one in moved], f.dtype) for name, f in self.fields.items()}

    def _advance_member(self, values: Mapping[str, Any]) -> dict[str, Array]:
        if self.work:
            self.work.mkdir(parents=True, exist_ok=True)
        retries = self.retries
        while True:
            folder, keep = Path(tempfile.mkdtemp(prefix="daf-member-", dir=self.work)).absolute(), False
            try:
                self._prepare(folder, values)
                return self._run(folder, values)
            except daf.RunError as error:
                if (retries := retries - 1) < 0:
                    _failures[self._identity] += 1
                    keep = _failures[self._identity] <= _MOST_KEPT
                    raise daf.RunError(self._cause(error, folder, keep)) from None
            finally:
                if not keep:
                    shutil.rmtree(folder, ignore_errors=True)

    def _prepare(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name in (*self._texts, self.input, self.output):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for path in self.files:
            (folder / path.name).symlink_to(path.absolute())
        for name, template in self._texts.items():
            (folder / name).write_bytes(template.filled(values).encode("utf-8", "surrogateescape"))
        _states.write(folder / self.input, self.fields, values, self.initial)
        os.utime(folder / self.input, (_STALE, _STALE))

    def _run(self, folder: Path, values: Mapping[str, Any]) -> dict[str, Array]:
        command = [word.filled(values) for word in self._command]
        environment = {name: text.filled(values) for name, text in self._environment.items()}
        execute(command, folder, environment, self.timeout, capture=self.output == STDOUT)
        output = folder / self.output
        if not output.is_file() or (self.input == self.output and output.stat().st_mtime == _STALE):
            raise daf.RunError(f"did not write {self.output}")
        try:
            return _states.read(output, self.fields)
        except daf.InputError as error:  # it may be this member's alone, so the run goes on
            raise daf.RunError(f"left a bad state: {error}") from None

    def _cause(self, error: Exception, folder: Path, kept: bool) -> str:
        tries = f", at the last of {self.retries + 1} tries" if self.retries else ""
        cause = f"{self.command[0]} {error}{tries}."
        if not kept:  # and no last line, so that equal causes are counted together
            return f"{cause} Only the first {_MOST_KEPT} failures keep their logs."
        if not (folder / LOG).is_file():
            return cause
        said = _last_line(folder / LOG)
        return f"{cause} See {folder / LOG}" + (f', which ends "{said}"' if said else "")


def _last_line(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 4096))
        lines = file.read().decode(errors="replace").strip().splitlines() or [""]
    return "".join(filter(str.isprintable, lines[-1].strip()))[:200]
