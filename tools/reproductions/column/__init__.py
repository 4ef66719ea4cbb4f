"""Posselt and Bishop (2012): the cloud column, MCMC beside smoothers, and methods that close the gap.

Parts for --only: model, tables, shapes, methods, lynx-hare. The chains of `tables`, `shapes` and `methods`
take a long time: keep them with --reuse.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from evidence import Claim, outside_file, skipped, wanted
from reproductions import _lynx_hare
from reproductions.column import model, posteriors

REFERENCE = "reference/column.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="only compare the model with this table of the authors' runs",
    )


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if options.reference:
        yield from model.against_reference(options.reference)
        return
    if wanted(options, "model"):
        if path := outside_file(options, REFERENCE):
            yield from model.against_reference(path)
        else:
            yield skipped("The model beside the authors' own", REFERENCE)
        yield from model.water_budget()
        yield from model.corners()
    runs = posteriors.Runs(options)
    for part in (posteriors.tables, posteriors.shapes, posteriors.methods):
        if wanted(options, part.__name__):
            yield from part(runs)
    if wanted(options, "lynx-hare"):
        yield from _lynx_hare.claims(options)
