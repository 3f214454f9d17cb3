"""What all studies and diagnostics share: a table in four formats, a plot and a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar, Self

from spdecub.storage import netcdf
from spdecub.storage.atomic import FilePath, write_atomically
from spdecub.storage.names import from_json
from spdecub.storage.table import Column, TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IMAGINARY = "_imag"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(ABC):
    """Measured numbers and what they show. It holds plain data only, so `load` restores all of it."""

    title: str
    subject: Mapping[str, str]
    """What was measured: the observable, the norm, the layer, the weight."""
    notes: tuple[str, ...]
    """The findings, in words."""
    settings: Mapping[str, str]
    """The equation, method and formula, as text."""
    seed: int | None = None
    """Pass it again to repeat the runs. None if nothing was left to chance."""

    _axes: ClassVar[Mapping[str, tuple[str, ...]]]
    """The fields that are arrays, with the names of their leading axes."""

    @abstractmethod
    def _columns(self) -> list[Column]:
        """The table."""

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw on `ax`, or on new axes, and return them."""

    def to_csv(self, path: FilePath | None = None) -> str:
        """The table in full precision. It is also written to `path`, if that is given."""
        return _delivered(self._table().csv(), path)

    def to_latex(self, path: FilePath | None = None) -> str:
        """The table as a `tabular`. It is also written to `path`, if that is given."""
        return _delivered(self._table().latex(), path)

    def save(self, path: FilePath) -> None:
        """Write a NetCDF file that `load` and xarray read. An existing file is replaced atomically."""
        details = {field.name: getattr(self, field.name) for field in fields(self)}
        variables = {}
        for name, axes in self._axes.items():
            array = details.pop(name)
            further = tuple(f"{name}_axis{k}" for k in range(len(axes), array.ndim))
            variables[name] = netcdf.Variable(axes + further, array.real)
            if array.dtype.kind == "c":
                variables[name + _IMAGINARY] = netcdf.Variable(axes + further, array.imag)
        seed, settings = details.pop("seed"), details.pop("settings")
        netcdf.write(path, netcdf.Document(type(self).__name__, variables, seed, settings, details))

    @classmethod
    def _restore(cls, document: netcdf.Document) -> Self:
        details = {name: from_json(stored) for name, stored in document.details.items()}
        details |= {name: variable.data for name, variable in document.variables.items()}
        for name in [name for name in cls._axes if name + _IMAGINARY in details]:
            details[name] = details[name] + 1j * details.pop(name + _IMAGINARY)
        return cls(seed=document.seed, settings=document.settings, **details)

    def _table(self) -> TextTable:
        return TextTable(self.title, self.subject, self._columns(), self.notes)

    def __repr__(self) -> str:
        return self._table().text(width=100)

    def _repr_html_(self) -> str:
        return self._table().html()


def _delivered(text: str, path: FilePath | None) -> str:
    if path is not None:
        write_atomically(path, text.encode(errors="backslashreplace"))
    return text
