"""What a site's verified calls teach. It is a function of the facts alone, so their order of arrival cannot matter."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from app.bandit import codec
from app.bandit.savings import TICKET, Savings
from app.clock import DAY_US
from app.dispatch.scope import Scope
from app.metering.trust import claim_factor, net_of_rebound
from app.metering.verifying import Rule
from app.store import activations
from app.store.meters import CallRow, TrustRow

MEMORY_US = 365 * DAY_US
_MOST_CALLS = 60


def trust_in(scope: Scope, calls: Mapping[int, list[CallRow]], rules: Mapping[int, Rule | None]) -> list[TrustRow]:
    """Weigh each site's claims against its meter. One that hardly claims anything is learned from its meter alone."""
    found, unreported = [], {}
    for slot, rows in calls.items():
        verified = sorted((row for row in rows if not row.unverified), key=lambda row: row.starts_at_us)[-_MOST_CALLS:]
        if not verified or not (rule := rules[slot]):
            continue
        figures = [
            (r.claimed_kwh, r.claimed_rounds_kwh, r.claimed_share, r.sd_kwh, r.rebound_kwh, r.kwh_by_round.sum())
            for r in verified
        ]
        claimed_kwh, metered_kwh, share, sd_kwh, rebound_kwh, whole_kwh = np.array(figures, float).T
        charged_kwh = np.nan_to_num(rebound_kwh) * rule.charge_rebound
        if share.mean() < 0.25 or claimed_kwh.sum() < (whole_kwh.sum() - 3 * np.linalg.norm(sd_kwh)) / 4:
            unreported[slot] = list(zip(verified, charged_kwh.tolist(), strict=True))
            continue
        if rule.charge_rebound:
            after = np.array([(r.rebound_until_us - r.ends_at_us) / (r.ends_at_us - r.starts_at_us) for r in verified])
            metered_kwh, sd_kwh = net_of_rebound(metered_kwh, sd_kwh, charged_kwh * share, after)
        found.append(
            TrustRow(
                slot, *claim_factor(claimed_kwh, metered_kwh, sd_kwh * share + (share == 0), is_net=rule.charge_rebound)
            )
        )
    return found + _from_meters_alone(scope, unreported)


def _from_meters_alone(scope: Scope, calls: Mapping[int, list[tuple[CallRow, float]]]) -> list[TrustRow]:
    if not calls:
        return []
    first_us = min(own[0][0].starts_at_us for own in calls.values())
    tickets = sorted(activations.tickets_from(scope.connection, scope.pk, calls, first_us).items())
    keys, rows, filed, kwh = [key for key, _ in tickets], [], [], []
    for at, (slot, own) in enumerate(calls.items()):
        for call, charged_kwh in own:
            first, by_round = bisect_left(keys, (slot, call.starts_at_us)), call.kwh_by_round
            rows += [at] * len(by_round)
            filed += [ticket for _, ticket in tickets[first : first + len(by_round)]]
            kwh += (by_round - charged_kwh / len(by_round)).tolist()
    savings, records = Savings.blank(len(calls), scope.space.size), np.frombuffer(b"".join(filed), TICKET)
    np.maximum.at(savings.summary["clock"], rows, records["clock"])
    savings.learn(np.array(rows), records, np.array(kwh), np.zeros(len(kwh)))
    blobs = zip(*codec.encode_statistics(savings, np.arange(len(calls))), strict=True)
    return [TrustRow(slot, 1.0, 0.0, summary, cells) for slot, (summary, cells) in zip(calls, blobs, strict=True)]
