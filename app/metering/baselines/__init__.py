"""The baselines, one to a file. Each raises ``Lacking`` where it has too little to go by."""

from collections.abc import Callable

from app.metering.baselines import caiso, ercot, firm_service_level, fitted, meter_before, pjm
from app.metering.history import Estimate, History

METHODS: dict[str, Callable[[History], Estimate]] = {
    "fitted": fitted.estimate,
    "caiso-10-in-10": caiso.estimate,
    "pjm-high-4-of-5": pjm.estimate,
    "ercot-middle-8-of-10": ercot.estimate,
    "meter-before": meter_before.estimate,
    "firm-service-level": firm_service_level.estimate,
}
