"""The baselines, one to a file. Each has a ``NAME`` and an ``estimate``, which raises ``Lacking`` for want of data."""

from collections.abc import Callable

from app.discovery import modules_of
from app.metering.baselines import caiso, ercot, firm_service_level, fitted, meter_before, pjm
from app.metering.history import Estimate, History

_SHOWN_FIRST = fitted, caiso, pjm, ercot, meter_before, firm_service_level
METHODS: dict[str, Callable[[History], Estimate]] = {
    each.NAME: each.estimate for each in modules_of(__name__, _SHOWN_FIRST)
}
