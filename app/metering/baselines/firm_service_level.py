"""A firm service level: the site is measured against an agreed load, whatever it was drawing."""

import numpy as np

from app.metering.history import Estimate, History, Lacking

NAME = "firm-service-level"


def estimate(history: History) -> Estimate:
    if history.firm_kw is None:
        raise Lacking("it needs firm_kw")
    return Estimate(np.full(history.steps, history.firm_kw), sd_kw=0.0)
