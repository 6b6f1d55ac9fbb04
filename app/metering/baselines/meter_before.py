"""ERCOT's meter-before: the last full quarter of an hour before the site was told, throughout."""

import numpy as np

from app.metering.history import Estimate, History, Lacking, running_mean, spread_of

NAME = "meter-before"


def estimate(history: History) -> Estimate:
    undisturbed = np.flatnonzero(~history.is_disturbed[: len(history.load_kw) - history.notice_steps])
    if not len(undisturbed) or np.isnan(kw := float(history.load_kw[undisturbed[-1]])):
        raise Lacking("it needs a reading for the quarter of an hour before the site was told")
    lead = len(history.load_kw) - 1 - undisturbed[-1] + history.call_steps
    errors_kw = history.clean_kw[:-lead] - running_mean(history.clean_kw, history.call_steps)[lead:]
    return Estimate(np.full(history.steps, kw), spread_of(errors_kw, kw))
