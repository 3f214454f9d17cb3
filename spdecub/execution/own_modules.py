"""Telling the user's own modules from libraries, and pickling them with their globals as they are now."""

import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

from spdecub._locks import fork_safe

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_REGISTERING = fork_safe(threading.Lock())


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules that are neither installed nor spdecub's."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    usual = tuple(os.path.join(folder, "") for folder in folders)
    return {
        name: module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and isinstance(file := vars(module).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(usual)
        and module.__name__ == name
        and name.partition(".")[0] not in ("spdecub", "__main__")
        and not _is_installed(file)
    }


@cache
def _is_installed(file: str) -> bool:
    """Anywhere else, as by `pip install --target` or a cluster's environment modules."""
    path = Path(file)
    if _LIBRARY_FOLDERS.intersection(path.parts):
        return True
    return any(path.relative_to(folder).as_posix() in _installed_files(folder) for folder in path.parents)


@cache
def _installed_files(folder: Path) -> frozenset[str]:
    """What installers have put into this folder. A project that is being edited has no such record."""
    from importlib.metadata import distributions

    recorded = [each for each in distributions(path=[str(folder)]) if each.read_text("RECORD")]
    return frozenset(str(file) for each in recorded for file in each.files or ())


@contextmanager
def pickled_by_value(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Within this, cloudpickle copies what these modules define, instead of naming it."""
    import cloudpickle

    with _REGISTERING:
        added = [modules[name] for name in modules.keys() - cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
