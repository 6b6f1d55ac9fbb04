"""Run with the released code on the path: every call of its client, against the server at URL."""

import sys
from datetime import UTC, datetime

from app.schemas.contexts import Context
from app.schemas.rounds import RoundRequest
from app.schemas.sites import Limits, Prior, SiteCreate
from simulator import client

url, token, program = sys.argv[1:]
with client.Connection(url, patience_seconds=0) as connection:
    operator, at = client.OperatorClient(connection, program, token), datetime(2026, 7, 6, tzinfo=UTC)
    assert not operator.program_exists()
    operator.create_program(states={"queue_positions": 2}, policy={"name": "largest-load"})
    sites = operator.enrol([SiteCreate(id=name, zone="west", limits=Limits(max_calls_per_day=1)) for name in "abc"])
    for size, site in enumerate(sites):
        site.post_context(Context(observed_at=at, power_kw=900 - size, queue_position=0))
    sites[0].upload_prior(Prior(passive=[{"1": 1}, {"0": 1}], active=[{"1": 1}, {"0": 1}]))
    operator.open_round(RoundRequest(starts_at=at, budget=2, target_kw=5000, prices_per_mwh={"west": 100}))
    sites[0].accept(sites[0].news()[0].round)
    sites[1].decline(1)
    sites[0].report(1, 10)
    sites[0].correct(1, 20)
    operator.cancel_round(1)
    print(client.__file__)
    print([each.status for each in operator.rounds()[0].activations], sites[2].news(1)[0].status)
    print(sites[0].posterior().reports, operator.settlement()[0].reward, bool(operator.replace_token("a")))
