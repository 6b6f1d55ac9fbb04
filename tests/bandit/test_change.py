import numpy as np
import pytest

from app.bandit.change.watching import Changes, reports_of
from app.bandit.policies import DEFAULT_POLICY
from app.bandit.savings import TICKET
from simulator.play import Game, Yardstick, flat_prices, play
from simulator.sites import families

SITES, REPORTS, STATES = 200, 120, 6


def changed_in(factors, alike_for=1):
    """Each site's saving depends on its state, and has 20% noise that is drawn anew every so many reports."""
    rng = np.random.default_rng(0)
    sites, rounds = np.divmod(np.arange(SITES * REPORTS), REPORTS)
    tickets = np.zeros(len(sites), TICKET)
    tickets["state"], tickets["features"], tickets["weight"] = rng.integers(STATES, size=len(sites)), 1000, 1
    noise = rng.lognormal(0, 0.2, len(sites) // alike_for).repeat(alike_for)
    kwh = 200 * rng.lognormal(0, 0.3, (SITES, STATES))[sites, tickets["state"]] * noise * factors[rounds]
    reports, changes = reports_of(sites, rounds + 1, tickets, kwh, 0 * kwh), Changes.blank(SITES, STATES)
    changes.learn(reports, 1.0, lambda some: reports[np.isin(sites, some)])
    return changes.watch["changed_in"]


@pytest.mark.parametrize("factor", [0.0, 0.3, 3.0])
def test_a_large_change_is_placed_where_it_happened(factor):
    found = changed_in(np.where(np.arange(REPORTS) < 100, 1, factor))
    assert np.mean(abs(found - 101) <= 1) > 0.9


@pytest.mark.parametrize(("alike_for", "most"), [(1, 0.03), (8, 0.2)])
def test_noise_is_seldom_taken_for_a_change_even_where_a_whole_call_errs_alike(alike_for, most):
    assert np.mean(changed_in(np.ones(REPORTS), alike_for) > 0) <= most


def test_one_report_of_nothing_is_no_change():
    assert np.mean(changed_in(np.arange(REPORTS) != REPORTS - 1) > 0) < 0.1


def test_a_site_that_was_given_up_on_is_tried_again():
    game = Game(families.awakening(np.random.default_rng(0), 3, 3, 40), flat_prices(300, 3), 1, seed=0)
    ours, best = (play(game, player).reward[-50:].sum() for player in (DEFAULT_POLICY, Yardstick.ORACLE))
    assert ours > 0.9 * best
