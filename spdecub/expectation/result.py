"""What `expect` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spdecub._console import printable
from spdecub._typing import Array
from spdecub.engine.outcome import RunErrors, bound
from spdecub.spaces.base import Exporter
from spdecub.storage import netcdf
from spdecub.storage.atomic import FilePath
from spdecub.storage.estimates import from_variables, to_variables
from spdecub.storage.names import from_json, to_json
from spdecub.storage.table import Column, TextTable


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An expectation with its errors. An error that was not estimated is NaN, never zero.

    Each attribute is a float, or an array whose axes run over the output times (if several were asked for),
    then the components, then the space's points.
    """

    arrays: Mapping[str, Array]
    """The attributes below by name, always as NumPy arrays."""
    is_field: bool = False
    """Whether the last axes run over the space's points."""
    _export: Exporter | None = None
    _deviations: Array | None = None
    _step_noise: Array | float = 0.0
    _name: str = "value"

    @property
    def value(self) -> Any:
        """The estimate."""
        return self._present("value")

    @property
    def error(self) -> Any:
        """A 95 % bound on the sampling and step errors together. With `refine=True`, on `space_error` too."""
        return self._present("error")

    @property
    def sampling_error(self) -> Any:
        """A 95 % bound on the error of following only some of the paths: a sample, or a rule's nodes."""
        return self._present("sampling_error")

    @property
    def step_error(self) -> Any:
        """An estimate, on the safe side, of the error that the time steps cause."""
        return self._present("step_error")

    @property
    def space_error(self) -> Any:
        """A rough estimate of the spatial error, from a few paths on a space twice as fine."""
        return self._present("space_error")

    def _present(self, name: str) -> Any:
        array = self.arrays[name]
        if self._export is not None:
            return self._export(array, self._name if name == "value" else f"{self._name}_{name}")
        return array.item() if array.ndim == 0 else array

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        value, error = self.arrays["value"], self.arrays["error"]
        if value.ndim:
            return f"<Estimate of shape {value.shape}, largest error {error.max():.2g}>"
        return printable(f"{_rounded(self.arrays)} ± {error:.2g}")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[Any, Estimate]):
    """The estimates by name, with what was run and what it cost.

    If there is only one estimate, its attributes can be read here too: `result.value`, `result.error`.
    """

    estimates: Mapping[Any, Estimate]
    time: float | Array
    """The output time, or the array of them."""
    points: tuple[Array, ...]
    """The coordinates at which fields are given, one array each; empty for an SDE."""
    converged: bool | None
    """Whether the tolerance was met. None for a method chosen by hand, unless the run was stopped."""
    seed: int
    """Pass it to `expect` to repeat the run."""
    steps: tuple[int, ...]
    """The step counts that were used."""
    paths: tuple[int, ...]
    """The number of samples or paths for each step count."""
    cost: int
    """Path steps: one step of one path each."""
    cpu_time: float
    """Seconds, on all workers together."""
    wall_time: float
    """Seconds."""
    settings: Mapping[str, str] = field(default_factory=dict)
    """The equation, method, formula and tolerance, as text."""
    _journal: tuple[str, ...] = ()

    def explain(self) -> str:
        """What the run chose and why, and what each part of it cost, as lines of text to be read.

        The same lines go to the logger "spdecub" at the level INFO, while the run goes on.

        Examples:
            >>> heat = sc.models.linear_heat("ito")
            >>> lines = sc.expect(heat, lambda u: u.integral(), time=1.0, seed=0).explain().splitlines()
            >>> print(lines[0])
            Method: extrapolated multilevel QMC, to rtol 0.001, atol 0.
        """
        return printable("\n".join(self._journal or self._footer()))

    def save(self, path: FilePath) -> None:
        """Write a NetCDF file that `load` and xarray read. An existing file is replaced atomically."""
        netcdf.write(path, as_document(self))

    def __getitem__(self, name: Any) -> Estimate:
        if name not in self.estimates:
            raise KeyError(f"no observable {name!r}; there are {list(self.estimates)}.")
        return self.estimates[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __getattr__(self, name: str) -> Any:
        if name not in _COLUMNS:
            raise AttributeError(f"a Result has no attribute {name!r}.")
        if len(self) > 1:
            raise AttributeError(
                f"there are several estimates; pick one, as in result[{next(iter(self))!r}].{name}."
            )
        return getattr(next(iter(self.values())), name)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> TextTable:
        names, *numbers = zip(*self._rows(), strict=True)
        columns = [Column(names[0], names[1:]), *(Column(cells[0], cells[1:], ">") for cells in numbers)]
        return TextTable("", {}, columns, self._footer())

    def _rows(self) -> list[list[str]]:
        rows = [["observable", "time", "value", "error", "sampling", "step", "space"]]
        times = np.atleast_1d(self.time)
        shown = np.unique(np.linspace(0, len(times) - 1, min(len(times), _SHOWN_TIMES)).round().astype(int))
        for name, estimate in self.items():
            for index in shown:
                arrays = {key: a[index] if np.ndim(self.time) else a for key, a in estimate.arrays.items()}
                shape = arrays["value"].shape
                value = f"{'field' if estimate.is_field else 'array'} {shape}" if shape else _rounded(arrays)
                errors = [f"{np.fmax.reduce(arrays[key], axis=None):.1e}" for key in _COLUMNS[1:]]
                rows.append([str(name), f"{times[index]:g}", value, *errors])
        return rows

    def _footer(self) -> list[str]:
        verdict = {True: "converged", False: "NOT CONVERGED", None: "chosen by hand"}[self.converged]
        what = [self.settings[key] for key in ("method", "formula", "tolerance") if key in self.settings]
        work = ", ".join(f"{paths:,} × {steps}" for paths, steps in zip(self.paths, self.steps, strict=True))
        return [
            "; ".join([*what, verdict, f"seed {self.seed}"]),
            f"paths × steps: {work}; {self.cpu_time:.2g} s CPU, {self.wall_time:.2g} s wall",
        ]


_COLUMNS = ("value", "error", "sampling_error", "step_error", "space_error")
_SHOWN_TIMES = 11
_DETAILS = ("converged", "steps", "paths", "cost", "cpu_time", "wall_time")


def as_document(result: Result) -> netcdf.Document:
    entries = {name: (estimate.arrays, estimate.is_field) for name, estimate in result.items()}
    variables, index = to_variables(entries, result.time, result.points)
    details = {key: to_json(getattr(result, key)) for key in _DETAILS}
    details |= {"observables": index, "explanation": list(result._journal)}
    return netcdf.Document("Result", variables, result.seed, result.settings, details)


def restore_result(document: netcdf.Document) -> Result:
    """The result that was saved as this document. Fields are plain arrays over `points`."""
    entries, time, points = from_variables(document.variables, document.details["observables"])
    details = {key: from_json(document.details[key]) for key in _DETAILS}
    details["_journal"] = tuple(map(str, document.details.get("explanation", ())))
    estimates = {name: Estimate(*entry) for name, entry in entries.items()}
    return Result(estimates, time, points, seed=document.seed or 0, settings=document.settings, **details)


def errors_of(estimate: Estimate) -> RunErrors:
    """Those that depend on the paths."""
    return RunErrors(estimate.arrays["sampling_error"], estimate.arrays["step_error"], estimate._step_noise)


def coupled_error(first: Estimate, second: Estimate) -> Array:
    """A 95 % bound on the sampling error of a difference of two runs by hand with one method and seed.

    Their replicates are paired, so whatever noise they share cancels.
    """
    one, other = first._deviations, second._deviations
    if one is None or other is None or one.shape != other.shape:
        return np.hypot(first.arrays["sampling_error"], second.arrays["sampling_error"])
    return bound(one - other)


def _rounded(arrays: Mapping[str, Array]) -> str:
    """The value, down to the second digit of its error."""
    if np.iscomplexobj(number := arrays["value"]):
        real, imag = (_rounded({**arrays, "value": part}) for part in (number.real, np.abs(number.imag)))
        return f"{real}{'-' if number.imag < 0 else '+'}{imag}j"
    value, error = float(arrays["value"]), float(np.fmax(arrays["error"], arrays["sampling_error"]))
    known = np.isfinite(value) and value != 0 and 0 < error < np.inf
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error))) + 2 if known else 12
    return f"{value:#.{min(max(digits, 2), 12)}g}"
