"""What the base makes of messages, with no broker."""

import random
import time

import pytest

from fleets import Base
from readers import a_track
from sensorfusion.plugin import Place, Pose
from sensorfusion_plugins.mqtt import messages
from sensorfusion_plugins.mqtt.inbox import Inbox
from sensorfusion_plugins.mqtt.presence import Presence

TRACK = {"id": 1, "utc": 5, "at": (47, 8, 500), "ellipse": (9, 8, 0), "up": 1, "n": 9}


def test_what_an_aircraft_sends_after_it_has_stopped_does_not_make_its_link_lost():
    notices = []
    presence = Presence(lambda source, message, is_warning: notices.append(message))
    inbox = Inbox(presence, lambda key: 0)
    inbox.take("sensorfusion/live/a/1/status", messages.encode({"state": "stopped"}, 1), True)
    inbox.take("sensorfusion/live/a/1/tracks/1", messages.encode(TRACK, 2), True)
    (link,) = presence.health(time.monotonic() + 60)
    assert link.state == "waiting"
    assert notices == ["it has stopped"]


def test_a_kept_track_from_a_clock_that_is_ahead_is_not_dated_in_the_future():
    payload = messages.encode(TRACK | {"utc": time.time() + 3600}, 1)
    inbox = Inbox(Presence(print), lambda key: 0)
    (report,) = inbox.take("sensorfusion/live/a/1/tracks/1", payload, False)
    assert report.record.utc_s == pytest.approx(time.time(), abs=30)


def test_a_joined_target_has_the_best_of_its_detectors_scores():
    inbox = Inbox(Presence(print), lambda key: 0)
    base = Base()
    for name, score in (("a", 0.9), ("b", 0.4), ("c", None)):
        payload = messages.encode(messages.track_values(a_track(score=score), ""), 1)
        base.take(*inbox.take(f"sensorfusion/live/{name}/1/tracks/1", payload, True))
    assert [(each.score, each.aircraft) for each in base.targets()] == [(0.9, ("a", "b", "c"))]


@pytest.mark.parametrize("subtopic", ["tracks", "tracks/1/2", "tracks/" + "9" * 200, "pose/1"])
def test_a_topic_that_no_decision_could_answer_is_refused(subtopic):
    inbox = Inbox(Presence(print), lambda key: 0)
    with pytest.raises(ValueError, match="topic"):
        inbox.take(f"sensorfusion/live/a/1/{subtopic}", messages.encode(TRACK, 1), True)


def extreme_message(rng, at):
    def size():
        return rng.choice([0, 1e-9, 0.01, 5, 1e6])

    def ellipse():
        return (*sorted([size(), size()], reverse=True), rng.choice([-360, 0, 45, 90]))

    def shift():
        return [size() * rng.choice([-1, 1]) for _ in range(3)]

    values = {"id": rng.choice([-1, 10**30, "<&>"]), "utc": rng.choice([0, 0, 9, 2e10]), "at": at}
    if rng.random() < 0.3:
        toward = (rng.choice([0, 45, 90, 360]), rng.choice([-90, -45, 0, 90]))
        nearby = (at[0] * 0.99999, at[1] * rng.choice([1, 0.9999]), at[2] * rng.choice([1, 0.9]))
        values |= {"toward": toward, "sigmas": [size() for _ in range(4)], "sensor": "eye"}
        return "bearings/2", values | {"at": nearby}
    values |= {"ellipse": ellipse(), "up": size(), "n": 0, "speed": size(), "course": 0}
    values |= {"ground": (size(), shift()), "dem": "dem", "name": rng.choice([None, " ", "\0"])}
    if rng.random() < 0.5:
        values |= {"still_at": at, "still_ellipse": ellipse(), "still_ground": shift()}
    return "tracks/1", values


@pytest.mark.filterwarnings("error")
def test_extreme_values_neither_stop_the_base_nor_leave_the_earth():
    for seed in range(200):
        rng = random.Random(seed)
        at = (rng.choice([-90, 0, 47, 90]), rng.choice([-180, 8, 180]), rng.choice([-1e6, 500]))
        inbox = Inbox(Presence(print), lambda key: 0)
        base = Base()
        for seq in range(12):
            subtopic, values = extreme_message(rng, at)
            topic = f"sensorfusion/live/{rng.choice('abc')}/1/{subtopic}"
            base.take(*inbox.take(topic, messages.encode(values, seq), True))
        for track in base.targets():
            assert abs(track.lat) <= 90 and abs(track.lon) <= 180
            assert 0 <= track.ellipse.minor_m <= track.ellipse.major_m < 1e20


@pytest.mark.parametrize(
    "known", [{}, {"alt_agl_m": 0, "above_takeoff_m": 95, "home": Place(47.001, 8.002, None)}]
)
def test_the_base_learns_an_aircrafts_take_off_point_and_heights(known):
    place = {"lat": 47.0, "lon": 8.0, "alt_amsl_m": 600.0, "alt_hae_m": 648.0}
    sent = Pose(utc_s=5.0, yaw_deg=0.0, pitch_deg=0.0, roll_deg=0.0, **place | known)
    payload = messages.encode(messages.pose_values(sent, {}), 1)
    (pose,) = Inbox(Presence(print), lambda key: 0).take("sensorfusion/sim/a/1/pose", payload, True)
    for field in ("alt_agl_m", "above_takeoff_m", "home"):
        assert getattr(pose, field) == known.get(field)
