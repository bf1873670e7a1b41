import numpy as np
import pytest

from sensorfusion.fusion.clock import DeviceClock


def errors_s(stamp_of, seconds=600.0, wraps_at_s=None, jitter_s=0.3):
    rng, true_s = np.random.default_rng(0), np.arange(0, seconds, 0.1)
    arrivals_s = np.maximum.accumulate(
        true_s + np.maximum(rng.uniform(-0.3, 1, len(true_s)), 0) * jitter_s
    )
    clock = DeviceClock(stamp_of(0.0), arrivals_s[0])
    return np.array(
        [
            clock.map(stamp_of(t), at, wraps_at_s) - t
            for t, at in zip(true_s, arrivals_s, strict=True)
        ]
    )


@pytest.mark.parametrize("rate", [1.0, 1.0001, 0.9999])
def test_radio_jitter_is_removed_through_drift(rate):
    assert np.abs(errors_s(lambda t: 77 + t * rate)[100:]).max() < 0.005


def test_a_wrap_is_no_reboot():
    assert np.abs(errors_s(lambda t: (t + 50) % 65.536, wraps_at_s=65.536)[100:]).max() < 0.005


def test_after_a_reboot_it_is_never_off_by_more_than_the_jitter():
    errors = errors_s(lambda t: t + 500 if t < 300 else t - 299)
    assert np.abs(errors).max() <= 0.3
    assert np.abs(errors[3100:]).max() < 0.005


def test_a_frozen_clock_falls_back_to_arrival_times():
    assert np.abs(errors_s(lambda t: 5.0, seconds=20, jitter_s=0)[10:]).max() < 1e-9


def test_a_lasting_delay_stays_a_delay_but_a_lag_after_silence_is_a_new_clock():
    congested, rebooted = DeviceClock(0.0, 0.0), DeviceClock(0.0, 0.0)
    for time_s in np.arange(0.1, 20, 0.1):
        mapped_s = congested.map(time_s, time_s + min(time_s / 2, 1.5))
        restarted_s = rebooted.map(time_s, time_s + 5)
    assert (mapped_s, restarted_s) == pytest.approx((19.9, 24.9), abs=0.01)
