"""How a site's claims relate to its meter.

A call's true saving is a factor times what was claimed. The factor is probably 1, may be anything, and may change from
one call to the next. The meter sees it through the baseline's error, which has heavy tails.
"""

import numpy as np

from app.bandit.arrays import FloatArray

_FACTORS = np.concatenate([np.linspace(0, 1.5, 61), np.linspace(1.6, 3, 15)])
_HONEST, _CHANGE_A_CALL = 0.85, 0.02
_OWN_ERROR = 0.07  # of a claim: even an honest site measures against a baseline of its own
_DEGREES_OF_FREEDOM = 4


def _prior(honest: float) -> FloatArray:
    anything = np.gradient(_FACTORS) * np.exp(-0.5 * ((_FACTORS - 0.5) / 0.6) ** 2)
    anything[0] += 0.1 * anything.sum()  # it claims, and cuts nothing
    return honest * np.isclose(_FACTORS, 1) + (1 - honest) * anything / anything.sum()


_PRIORS = {False: _prior(_HONEST), True: _prior(0.2)}


def claim_factor(
    claimed_kwh: FloatArray, metered_kwh: FloatArray, sd_kwh: FloatArray, *, is_net: bool = False
) -> tuple[float, float]:
    """Return the factor's mean and standard deviation after these calls, which are in order.

    Args:
        is_net: Whether the meter's figures are net of rebound, which even an honest claim is not.
    """
    belief = prior = _PRIORS[is_net]
    scale_kwh = np.hypot(np.hypot(sd_kwh, _OWN_ERROR * claimed_kwh) * (1 - 2 / _DEGREES_OF_FREEDOM) ** 0.5, 1e-6)
    misses = (metered_kwh[:, None] - claimed_kwh[:, None] * _FACTORS) / scale_kwh[:, None]
    for likelihood in (1 + misses**2 / _DEGREES_OF_FREEDOM) ** (-(_DEGREES_OF_FREEDOM + 1) / 2):
        belief = ((1 - _CHANGE_A_CALL) * belief + _CHANGE_A_CALL * prior) * likelihood
        belief = belief / belief.sum()
    mean = float(belief @ _FACTORS)
    return mean, float(np.sqrt(belief @ (_FACTORS - mean) ** 2))


def net_of_rebound(
    kwh: FloatArray, sd_kwh: FloatArray, rebound_kwh: FloatArray, rebound_length: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """``rebound_length`` is in lengths of the call. A baseline errs the same way in both, so the errors add up."""
    return kwh - rebound_kwh, sd_kwh * (1 + rebound_length)
