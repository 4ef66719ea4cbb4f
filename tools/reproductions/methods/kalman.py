"""The extended filter and the iterative smoother beside DAPPER's, on Lorenz-96. Parts: ekf, ienks."""

import argparse
from collections.abc import Iterator

import evidence
from benchmarks import _dapper
from benchmarks._dapper import Pair, Setup
from evidence import Claim

_PAIRS = {
    # DAPPER's factor multiplies the covariance once a unit of time; ours the anomalies once a window of 0.05.
    "ekf": Pair({"use": "ekf", "members": 10, "inflation": 10 ** (0.05 / 2)}, "ExtKF", {"infl": 10}),
    "ienks": Pair(
        {"use": "ienks", "members": 40, "inflation": 1.01, "rotate": True},
        "iEnKS",
        {"upd_a": "Sqrt", "N": 40, "infl": 1.01, "rot": True},
    ),
}


def claims(options: argparse.Namespace) -> Iterator[Claim]:
    for name, pair in _PAIRS.items():
        if evidence.wanted(options, name):
            yield from _dapper.compare(options, name, pair, Setup(), share=0.05, times=3)
