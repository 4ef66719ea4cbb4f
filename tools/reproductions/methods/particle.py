"""The regularised particle filter beside DAPPER's, on Lorenz-63. Part: particle."""

import argparse
from collections.abc import Iterator

import evidence
from benchmarks import _dapper
from benchmarks._dapper import Pair, Setup
from evidence import Claim

_PAIR = Pair({"use": "particle", "members": 800}, "PartFilt", {"N": 800, "reg": 0.9, "NER": 0.2})


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    if evidence.wanted(options, "particle"):
        setup = Setup(model="lorenz63", steps=25, cycles=1000, spinup=64)
        yield from _dapper.compare(options, "particle", _PAIR, setup, share=0.05, times=3)
