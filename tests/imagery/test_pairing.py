"""Pairing photos with triggers: it may decline, but it must never be wrong."""

import numpy as np
import pytest

from sensorfusion.imagery.pairing import pair_with_triggers


def survey(seed, interval_s, count, resolution_s):
    """Lines of even shots with turns between them, of which one in ten gave no photo."""
    rng = np.random.default_rng(seed)
    gaps_s = rng.normal(interval_s, 0.02, count)
    gaps_s[:: rng.integers(9, 20)] += rng.uniform(5, 15)
    triggers_s = 1.7e9 + np.cumsum(gaps_s)
    taken = np.flatnonzero(rng.random(count) > 0.1)
    exposures_s = triggers_s[taken] + rng.uniform(0.05, 0.2, len(taken))
    clock_s = (exposures_s - 1.7e9) * (1 + 5e-5) + rng.uniform(1e9, 2e9)
    return np.floor(clock_s / resolution_s) * resolution_s, triggers_s, taken


@pytest.mark.parametrize(("interval_s", "resolution_s"), [(2.5, 1.0), (1.0, 0.01)])
@pytest.mark.parametrize("seed", range(5))
def test_missed_shots_and_an_unknown_clock(seed, interval_s, resolution_s):
    photos_s, triggers_s, taken = survey(seed, interval_s, 120, resolution_s)
    assert pair_with_triggers(photos_s, triggers_s, resolution_s).triggers == taken.tolist()


@pytest.mark.parametrize("interval_s", [0.7, 1.1, 2.0])
@pytest.mark.parametrize("count", [3, 10, 60])
def test_a_few_photos_or_quick_shots_are_never_paired_wrongly(interval_s, count):
    for seed in range(8):
        photos_s, triggers_s, taken = survey(seed, interval_s, 70, 1.0)
        pairing = pair_with_triggers(photos_s[4:][:count], triggers_s, 1.0)
        for trigger, truth in zip(pairing.triggers, taken[4:], strict=False):
            assert trigger in (None, truth)


def test_even_shots_with_an_end_missing_need_the_offset():
    triggers_s = 1000 + 3.0 * np.arange(10)
    photos_s = triggers_s[1:] - 500
    assert pair_with_triggers(photos_s, triggers_s, 1.0).is_ambiguous == [True] * 9
    assert pair_with_triggers(photos_s, triggers_s, 1.0, 500.2).triggers == list(range(1, 10))


def test_a_test_shot_on_the_ground_costs_only_itself():
    photos_s, triggers_s, taken = survey(0, 2.5, 40, 1.0)
    pairing = pair_with_triggers([photos_s[0] - 300, *photos_s], triggers_s, 1.0)
    assert pairing.triggers == [None, *taken]


@pytest.mark.parametrize("seed", range(10))
def test_another_flights_photos_are_not_paired(seed):
    rng = np.random.default_rng(seed)
    photos_s, triggers_s = np.cumsum(rng.uniform(2, 8, (2, 40)), axis=1)
    assert pair_with_triggers(np.floor(photos_s), triggers_s, 1.0).paired_count == 0


def test_photos_that_fit_another_flight_by_chance_are_not_trusted():
    rng = np.random.default_rng(0)
    pairings = []
    for _ in range(300):
        photos_s = np.floor(np.cumsum(rng.uniform(2, 8, rng.integers(4, 12))))
        triggers_s = rng.uniform(900, 20_000) + np.cumsum(rng.uniform(2, 8, 30))
        pairings.append(pair_with_triggers(photos_s, triggers_s, 1.0))
    assert sum(pairing.paired_count >= 4 for pairing in pairings) > 20
    assert not any(pairing.is_borne_out(None, False) for pairing in pairings)


@pytest.mark.parametrize("seed", range(5))
def test_a_whole_survey_is_trusted_whatever_the_clock(seed):
    photos_s, triggers_s, _ = survey(seed, 2.5, 120, 1.0)
    assert pair_with_triggers(photos_s, triggers_s, 1.0).is_borne_out(None, False)
