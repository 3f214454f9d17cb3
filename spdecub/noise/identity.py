"""What makes a random datum one draw, in whichever process it turns up."""

import hashlib
import multiprocessing
import os
import sys
import uuid
from collections import Counter
from collections.abc import Hashable
from types import FrameType

_SCRIPTS = "__main__", "__mp_main__"
_made: Counter[tuple[str, int]] = Counter()
_inherited: set[str] = set()
"""The modules that began to run before this process was forked. Its siblings are at the same lines."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _inherited.update(sys.modules))


def new_key(law: str) -> Hashable:
    """A key that no other datum has, and that pickles and copies keep.

    Pickle sends a function by its name, and the receiver runs the function's module again. What that module
    makes is then the same datum a second time, so its key is the place at which it is made.
    """
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    module = _running_module(frame)
    if module is None:
        return uuid.uuid4().hex
    place = module, frame.f_lineno
    _made[place] += 1
    return place, _made[place], law


def _running_module(frame: FrameType) -> str | None:
    """A name for the module whose body this frame runs, if other processes may run that body too."""
    name = frame.f_globals.get("__name__")
    if frame.f_code.co_name != "<module>" or name in _inherited:
        return None
    if name in _SCRIPTS and multiprocessing.parent_process() is None:
        # Only the script's own children run it again, and only they share this secret.
        return hashlib.sha256(multiprocessing.current_process().authkey).hexdigest()
    is_being_imported = getattr(frame.f_globals.get("__spec__"), "_initializing", False)
    return name if is_being_imported else None
