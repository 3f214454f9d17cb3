"""Ready-made equations with closed forms. Each is an ordinary `SDE` or `SPDE`."""

from spdecub.models.diffusions import GeometricBrownianMotion, OrnsteinUhlenbeck
from spdecub.models.heat import AdditiveHeat, AllenCahn, LinearHeat
from spdecub.models.stochastic_volatility import Heston

additive_heat = AdditiveHeat
allen_cahn = AllenCahn
geometric_brownian_motion = GeometricBrownianMotion
heston = Heston
linear_heat = LinearHeat
ornstein_uhlenbeck = OrnsteinUhlenbeck

__all__ = [
    "additive_heat",
    "allen_cahn",
    "geometric_brownian_motion",
    "heston",
    "linear_heat",
    "ornstein_uhlenbeck",
]
