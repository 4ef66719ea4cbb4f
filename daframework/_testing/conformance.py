"""Runs a plugin through the checks of its kind."""

import importlib
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daframework._errors import describe
from daframework._testing import common
from daframework._testing.common import Fault, Inapplicable
from daframework._testing.subject import Given, Subject, subjects

# The checks after these compare one call with another, and would blame the wrong cause.
_NEEDED = ("shapes", "same result for the same seed", "same result twice")
_RAISED = (
    "Mend what the message names. If the plugin only lacks its usual surroundings, "
    "give an experiment that uses it (--experiment)."
)


class Result(NamedTuple):
    status: str
    """ "passed", "skipped" or "FAILED"."""
    title: str
    message: str = ""


def check(
    plugin: Any,
    /,
    *,
    kind: str | None = None,
    experiment: Any = None,
    model: Any = None,
    sample: str | Path | None = None,
    interval: float | str | None = None,
    **options: Any,
) -> None:
    """Test a plugin against its contract, as `daf check` does. Call it from pytest.

    Args:
        plugin: A class, an instance, a registered name or "file.py:Class".
        kind: Which, if plugins of several kinds share the name. By default, all of them.
        experiment: An `Experiment`, a file or an example to try it in. By default, an example of its
            package or a file beside its own that uses it, and otherwise a small stand-in.
        model: The model to try an operator, a prior or a reader with: a name, a table or an instance.
        sample: An observation file: what a reader reads, or the rows for an operator or a likelihood.
        interval: How far a model is advanced. By default the experiment's window, or 1.
        options: The plugin's options, which override those of the experiment.

    Raises:
        AssertionError: It lists each check that failed, with how to mend the plugin.
        InputError: The plugin cannot be found, or lacks an option or a sample.
    """
    __tracebackhide__ = True
    reports = []
    given = Given(options, experiment, model, None if sample is None else Path(sample), interval)
    for subject in subjects(plugin, kind, given):
        if failed := [result for result in examine(subject) if result.status == "FAILED"]:
            reports.append(f"{subject.title} failed {len(failed)} check{'s' * (len(failed) > 1)}:")
            reports += [f"- {title}\n{textwrap.indent(message, '  ')}" for _, title, message in failed]
    if reports:
        raise AssertionError("\n".join(reports))


def examine(subject: Subject) -> Iterator[Result]:
    """Each kind's module has a `Trial`, which the checks share, and `CHECKS`."""
    module = importlib.import_module(f"daframework._testing.{subject.kind}s")
    trial = module.Trial(subject)
    yield _attempt(common.frozen_options, subject.plugin)
    for function in module.CHECKS:
        yield (result := _attempt(function, trial))
        if result.status == "FAILED" and result.title in _NEEDED:
            yield Result("skipped", "the other checks", "they need this one to pass")
            return


def _attempt(function: Any, argument: Any) -> Result:
    title = common.title(function)
    try:
        with np.errstate(all="ignore"):
            function(argument)
    except Inapplicable as reason:
        return Result("skipped", title, str(reason))
    except Fault as fault:
        return Result("FAILED", title, str(fault))
    except (Exception, SystemExit) as error:
        return Result("FAILED", title, f"{describe(error)}\n{_RAISED}")
    return Result("passed", title)
