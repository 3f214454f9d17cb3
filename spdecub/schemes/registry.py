"""The schemes among which a run to a tolerance chooses. It takes the cheapest that applies."""

from spdecub.schemes.aligned_white import ALIGNED_WHITE
from spdecub.schemes.dispersive import SPLIT_FLOWS, SPLIT_MILD
from spdecub.schemes.langevin import LANGEVIN
from spdecub.schemes.linear_sde import LINEAR_SDE
from spdecub.schemes.linear_splitting import LINEAR_SPLITTING
from spdecub.schemes.mild import MILD
from spdecub.schemes.platen import PLATEN
from spdecub.schemes.splitting import MERGED_SPLITTING
from spdecub.schemes.transitions import TRANSITIONS

SCHEMES = [
    TRANSITIONS,
    LINEAR_SPLITTING,
    MERGED_SPLITTING,
    MILD,
    PLATEN,
    ALIGNED_WHITE,
    LANGEVIN,
    LINEAR_SDE,
    SPLIT_MILD,
    SPLIT_FLOWS,
]
