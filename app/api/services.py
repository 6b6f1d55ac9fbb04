"""What one server process holds: connections, and helpers whose contents can all be lost."""

from collections.abc import Sequence
from functools import partial

from fastapi import Request

from app.api.coalescer import Coalescer
from app.api.scheduler import Scheduler
from app.api.throttle import Throttle
from app.api.watcher import Watcher
from app.clock import Clock, now_us
from app.dispatch import Database
from app.dispatch.installation import health
from app.dispatch.installation.access import Gate
from app.dispatch.sites import contexts
from app.settings import Settings


class Services:
    def __init__(self, settings: Settings, clock: Clock = now_us) -> None:
        self.database = Database(settings.database_url, settings.lock_timeout_seconds, clock)
        self.gate = Gate(self.database, settings.operator_token.get_secret_value() if settings.operator_token else None)
        self.identifier = Coalescer(self.gate.identify)
        self.context_writer = Coalescer(partial(contexts.post_each, self.database))
        self.prober = Coalescer(self._probe)
        self.watcher = Watcher(self.database)
        self.scheduler = Scheduler(self.database)
        self.throttle = Throttle(settings.site_requests_per_second, settings.site_request_burst)

    def _probe(self, askers: Sequence[None]) -> Sequence[None]:
        """Probe once for all who are asking, so that this open route cannot crowd out real writes."""
        health.check_ready(self.database)
        return askers


def services_of(request: Request) -> Services:
    return request.app.state.services
