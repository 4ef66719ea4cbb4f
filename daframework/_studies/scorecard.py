"""Gathers the scores of forecasts by lead, for every field and every series of observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from daframework._experiment.problem import ModelProblem
from daframework._scheduler.block import log_likelihood
from daframework._scheduler.feed import Nature
from daframework._scheduler.forecast import LocalForecast
from daframework._store.scores import area_weights, series_of
from daframework._studies.study import Study
from daframework._studies.verification import Verification, ranks
from daframework._values.dates import as_dates
from daframework._values.ensemble import Ensemble
from daframework._values.geometry import Geometry
from daframework._values.types import Array, Arrays

_LARGEST_KEPT = 2**24  # values of mean fields, and rows; beyond it only the scores are kept


class Scorecard:
    def __init__(
        self,
        study: Study,
        starts: Sequence[int],
        leads: Array,
        members: int,
        thresholds: Sequence[float],
        radius: float | None,
    ) -> None:
        self._study, self._starts, self._leads, self._members = study, list(starts), leads, members
        self._thresholds, self._radius = list(thresholds), radius
        self._problem: ModelProblem = study.problem
        self._axes = (*self._problem.geometry.axes, self._problem.geometry.vertical)
        fields, truth = self._problem.fields, study.setup.truth
        true = truth.fields if truth else {}
        compared = [name for name in fields if name in true and true[name].shape == fields[name].shape]
        self._state = {name: [Verification(members, thresholds, True) for _ in leads] for name in compared}
        series = series_of([channel for channel in study.setup.channels if channel.pointwise])
        self._series = {name: [Verification(members, thresholds, False) for _ in leads] for name in series}
        self._likelihood = np.zeros((2, len(leads), len(study.setup.channels)))  # of the mean; of members
        cases = len(starts) * len(leads)
        kept = (
            study.setup.stored
            if cases * sum(fields[n].size for n in study.setup.stored) <= _LARGEST_KEPT
            else ()
        )
        self._moments = {
            name: np.full((2, len(starts), len(leads), *fields[name].shape), np.nan) for name in kept
        }
        self._rows: dict[str, list[Arrays]] | None = {}
        self._row_count = 0
        self._neighbourhoods: dict[tuple[bytes, ...], Any] = {}

    def add_state(self, start: int, lead: int, ensemble: Ensemble, nature: Nature | None) -> None:
        geometry, rng = self._problem.geometry, self._study.rng("ranks", start, lead)
        for name, kept in self._moments.items():
            values = ensemble.state[name]
            kept[0, self._starts.index(start), lead] = values.mean(axis=0)
            kept[1, self._starts.index(start), lead] = (
                values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
            )
        for name, verifications in self._state.items() if nature else ():
            field, members = self._problem.fields[name], ensemble.state[name].reshape(ensemble.members, -1)
            actual = nature.final.state[name].ravel()  # type: ignore[union-attr]
            near = self._neighbourhood(geometry, {axis: field.position(axis).ravel() for axis in self._axes})
            verifications[lead].add(
                members, actual, area_weights(field, geometry), ranks(members, actual, rng), near
            )

    def add_observations(self, start: int, lead: int, forecast: LocalForecast) -> None:
        ensemble, rng = forecast.ensemble, self._study.rng("errors", start, forecast.job.stop)
        parameters = self._problem.complete(ensemble.parameters, ensemble.members)
        for number, batch in enumerate(forecast.job.batches):
            rows, channel, predicted = batch.active, batch.channel, forecast.raw(number)
            if not len(rows):
                continue
            if not channel.pointwise:
                self._likelihood[:, lead, number] += predicted.sum(axis=1).mean()
                continue
            mean, typical = (
                predicted.mean(axis=0),
                {n: v.mean(axis=0, keepdims=True) for n, v in parameters.items()},
            )
            each = log_likelihood(batch, predicted, parameters, ensemble.members).sum(axis=1)
            self._likelihood[:, lead, number] += (
                log_likelihood(batch, mean[None], typical, 1).sum(),
                each.mean(),
            )
            errors = np.broadcast_to(channel.errors(rows, parameters), predicted.shape)
            noisy = np.array(
                [channel.likelihood.perturb(p, rows, e, rng) for p, e in zip(predicted, errors, strict=True)]
            )
            rank = ranks(noisy, rows.value, rng)  # an observation is like a member with an error added
            for variable in rows.variables:
                if len(some := rows.rows(variable)):
                    columns = rows.take(some).columns
                    near = self._neighbourhood(
                        rows.geometry,
                        {axis: columns.get(axis, np.full(len(some), np.nan)) for axis in self._axes},
                        rows.time[some],
                    )
                    self._series[f"{channel.name}/{variable}"][lead].add(
                        predicted[:, some], rows.value[some], None, rank[some], near
                    )
            self._keep_rows(channel.name, start, lead, rows, mean)

    def _keep_rows(self, stream: str, start: int, lead: int, rows: Any, mean: Array) -> None:
        self._row_count += len(rows) * (6 + len(rows.columns))
        if self._rows is None or self._row_count > _LARGEST_KEPT:
            self._rows = None
            return
        case = {"start": np.full(len(rows), start), "lead": np.full(len(rows), self._leads[lead])}
        own = {"time": rows.time, "variable": rows.variable, "value": rows.value, "forecast_mean": mean}
        self._rows.setdefault(stream, []).append({**rows.columns, **case, **own})

    def _neighbourhood(self, geometry: Geometry, where: Arrays, time: Any = 0.0) -> Any:
        """A matrix that averages over the points within the radius, at the same level and time."""
        if self._radius is None:
            return None
        from scipy.sparse import csr_array

        layers = np.nan_to_num(where[geometry.vertical]) + 1j * time
        key = (layers.tobytes(), *(where[axis].tobytes() for axis in geometry.axes))
        if key not in self._neighbourhoods:
            entries = []
            for layer in np.unique(layers):
                points = np.flatnonzero(layers == layer)
                own = {axis: where[axis][points] for axis in geometry.axes}
                starts, indices, _ = geometry.neighbours(own, own, self._radius)
                counts = np.diff(starts)
                entries.append((np.repeat(1 / counts, counts), np.repeat(points, counts), points[indices]))
            weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            matrix = csr_array((weights, (rows, columns)), shape=(len(layers), len(layers)))
            if np.ndim(time):  # observations come once; a field comes at every start and lead
                return matrix
            self._neighbourhoods[key] = matrix
        return self._neighbourhoods[key]

    def tree(self, attributes: Mapping[str, Any]) -> Any:
        import xarray

        groups: dict[str, Any] = {"/": xarray.Dataset(attrs=attributes)}
        for group, dim, table in (("state", "field", self._state), ("observations", "series", self._series)):
            if table:
                groups[group] = self._scores(dim, table)
        streams = [channel.name for channel in self._study.setup.channels]
        groups["likelihood"] = xarray.Dataset(
            {
                name: (("lead", "stream"), total / len(self._starts))
                for name, total in zip(
                    ("log_likelihood", "member_log_likelihood"), self._likelihood, strict=True
                )
            },
            {"lead": self._leads, "stream": streams},
        )
        fields = {name: self._problem.fields[name] for name in self._moments}
        timeline = self._study.setup.timeline
        times = np.add.outer([timeline.edge(start) for start in self._starts], self._leads)
        coordinates = {
            "time": (("start", "lead"), as_dates(times, timeline.dated)),
            "start": self._starts,
            "lead": self._leads,
            **{d: c for f in fields.values() for d, c in f.dims.items()},
        }
        for index, group in enumerate(("mean", "spread") if fields else ()):
            arrays = {
                n: (("start", "lead", *f.dims), self._moments[n][index], {"units": f.units})
                for n, f in fields.items()
            }
            groups[group] = xarray.Dataset(arrays, coordinates)
        for channel in self._study.setup.channels:
            if tables := (self._rows or {}).get(channel.name):
                names = [name for name in tables[0] if all(name in table for table in tables)]
                columns = {name: ("row", np.concatenate([table[name] for table in tables])) for name in names}
                columns["time"] = "row", as_dates(columns["time"][1], timeline.dated)
                groups[f"rows/{channel.name}"] = xarray.Dataset(
                    columns, attrs={"variable_names": channel.variables}
                )
        return xarray.DataTree.from_dict(groups)

    def _scores(self, dim: str, table: Mapping[str, list[Verification]]) -> Any:
        import xarray

        scores = [
            [verification.scores() for verification in by_lead]
            for by_lead in zip(*table.values(), strict=True)
        ]
        further = {
            "rank_histogram": "rank",
            "critical_success_index": "threshold",
            "fractions_skill_score": "threshold",
        }
        left_out = ["critical_success_index"] * (not self._thresholds) + ["fractions_skill_score"] * (
            not self._radius
        )
        arrays = {
            name: (
                ["lead", dim, *([further[name]] if name in further else [])],
                np.array([[s[name] for s in row] for row in scores]),
            )
            for name in scores[0][0]
            if name not in left_out
        }
        thresholds = {"threshold": self._thresholds} if self._thresholds else {}
        return xarray.Dataset(arrays, {"lead": self._leads, dim: list(table), **thresholds})
