"""The checks, in the order in which they are made."""

from spdecub.checks.audit import AUDIT
from spdecub.checks.base import Constraints, Evidence, Stage
from spdecub.checks.far_modes import FAR_MODES
from spdecub.checks.instability import INSTABILITY
from spdecub.checks.jumps import JUMPS
from spdecub.checks.misreading import MISREADING
from spdecub.checks.narrow_features import NARROW_FEATURES
from spdecub.checks.noise_lifetime import NOISE_LIFETIME
from spdecub.checks.roughness import ROUGH_NOISE
from spdecub.checks.settling import SETTLING
from spdecub.checks.steepness import STEEPNESS
from spdecub.engine.tasks import Runner

CHECKS = [
    ROUGH_NOISE,
    JUMPS,
    STEEPNESS,
    NARROW_FEATURES,
    NOISE_LIFETIME,
    INSTABILITY,
    SETTLING,
    FAR_MODES,
    MISREADING,
    AUDIT,
]


def checked(
    stage: Stage, runner: Runner, constraints: Constraints, evidence: Evidence | None = None
) -> Constraints:
    """The constraints after all checks of this stage."""
    for check in CHECKS:
        if check.stage is stage:
            constraints = check(runner, constraints, evidence or Evidence())
    return constraints
