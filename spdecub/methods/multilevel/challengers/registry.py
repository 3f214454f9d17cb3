"""The challengers, in the order of their turns."""

from spdecub.methods.multilevel.challengers.forking import FORKING
from spdecub.methods.multilevel.challengers.importance import IMPORTANCE
from spdecub.methods.multilevel.challengers.rival_scheme import RIVAL_SCHEME
from spdecub.methods.multilevel.challengers.sorting import SORTING
from spdecub.methods.multilevel.challengers.uncoupling import UNCOUPLING

CHALLENGERS = [
    SORTING,
    UNCOUPLING,
    RIVAL_SCHEME,
    FORKING,
    IMPORTANCE,
]
