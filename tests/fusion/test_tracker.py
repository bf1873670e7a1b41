import numpy as np
import pytest

from accuracy import holds
from sensorfusion.config.airframe import load_fusion_settings
from sensorfusion.interfaces.records import TrackEnd
from watching import Watcher, crowd_keeps_its_ids, lat_lon, local_m, orbit

ORIGIN = (0.0, 0.0, 0.0)
HOVER = (-100.0, 0.0, -100.0)


def times(end_s, step_s, start_s=0.0):
    return np.arange(start_s, end_s, step_s).tolist()


def test_ten_targets_in_clutter_keep_their_ids():
    assert sum(crowd_keeps_its_ids(seed) for seed in range(100)) >= 95


def test_track_ellipses_hold_the_truth_under_persistent_biases():
    paths = [orbit, lambda t: np.array([12 * t - 180, 80, -100]), lambda t: np.array(HOVER)]
    held = 0
    for seed in range(240):
        watcher = Watcher(rng=np.random.default_rng(seed))
        for time_s in times(40, 1.0):
            watcher.look(time_s, paths[seed % 3], [ORIGIN], ids=["a"])
        held += holds(watcher.tracks()["a"], *lat_lon(ORIGIN))
    assert 0.85 <= held / 240 <= 0.97


def test_a_hover_does_not_shrink_the_ellipse_but_another_side_does():
    watcher = Watcher(rng=np.random.default_rng(1))
    for time_s in times(100, 0.1):
        watcher.look(time_s, HOVER, [ORIGIN], crosshair=True)
    hovered = watcher.news[-1]
    # Along the ray.
    one_fix_m = 2.146 * np.linalg.norm([1.5, 3.0, 0.03 * 100, 200 * np.radians(0.5)])
    assert hovered.ellipse.major_m == pytest.approx(one_fix_m, rel=0.1)
    assert hovered.sightings > 900
    for time_s in times(150, 0.1, 140):
        watcher.look(time_s, (0, 100, -100), [ORIGIN], crosshair=True)
    (track,) = watcher.tracks().values()
    assert track.if_still.ellipse.major_m < 0.7 * hovered.ellipse.major_m
    assert track.ellipse.major_m == pytest.approx(one_fix_m, rel=0.1)


@pytest.mark.parametrize(("sweep_mps", "tracks"), [(0, 1), (1, 0), (3, 0), (20, 0)])
def test_only_a_resting_crosshair_becomes_a_track(sweep_mps, tracks):
    watcher = Watcher(rng=np.random.default_rng(2))
    for time_s in times(20, 0.1):
        watcher.look(time_s, HOVER, [(0, sweep_mps * time_s, 0)], crosshair=True)
    assert len(watcher.tracks()) == tracks


def test_a_parked_aircraft_marks_nothing_underfoot():
    watcher = Watcher()
    for time_s in times(10, 0.1):
        watcher.look(time_s, (-0.5, 0, -0.5), [ORIGIN], crosshair=True)
    assert not watcher.tracks()


def test_a_crosshair_is_one_contact_until_it_leaves_a_track_behind():
    watcher, names = Watcher(), []
    for time_s in times(20, 0.1):
        east_m = 10 * (min(time_s, 5) + max(time_s - 15, 0))
        names += watcher.look(time_s, HOVER, [(0, east_m, 0)], crosshair=True)
    assert list(dict.fromkeys(names)) == ["T1", "T2"]
    assert local_m(watcher.tracks()["T1"]) == pytest.approx([0, 50, 0], abs=0.05)


def test_clutter_alone_makes_no_track():
    watcher, rng = Watcher(), np.random.default_rng(3)
    for time_s in times(300, 0.2):
        watcher.look(time_s, (0, 0, -300), rng.uniform(-150, 150, (5, 3)) * [1, 1, 0])
    assert not watcher.tracks()


def test_a_vehicle_has_its_speed_and_course_through_a_stop_and_a_turn():
    watcher, rng = Watcher(), np.random.default_rng(4)
    speeds = {}
    for time_s in times(60, 0.2):
        place_m = np.array([5 * min(time_s, 20), 4 * max(time_s - 40, 0), 0])
        watcher.look(time_s, (50, 0, -150), [place_m + rng.normal(0, 0.5, 3) * [1, 1, 0]])
        if watcher.news:
            speeds[round(time_s, 1)] = (watcher.news[-1].speed_mps, watcher.news[-1].course_deg)
    assert len(watcher.tracks()) == 1
    assert speeds[19.0][0] == pytest.approx(5, abs=0.5)
    assert speeds[39.0] == (0, None)
    assert speeds[59.0][0] == pytest.approx(4, abs=0.5)
    assert speeds[59.0][1] == pytest.approx(90, abs=8)


@pytest.mark.parametrize("height_m", [-40, 40, 130])
def test_a_still_target_in_the_air_is_placed_from_two_viewpoints(height_m):
    watcher = Watcher()
    for time_s in times(40, 0.5):
        watcher.look(time_s, orbit, [(10, 0, -height_m)], ids=[7])
    assert local_m(watcher.tracks()[7]) == pytest.approx([10, 0, -height_m], abs=1.0)


def test_one_viewpoint_of_the_sky_makes_no_track():
    watcher = Watcher(rng=np.random.default_rng(5))
    for time_s in times(60, 0.2):
        watcher.look(time_s, HOVER, [(0, time_s, -130)], ids=[7])
    assert not watcher.tracks()


def test_a_vehicle_passed_in_straight_flight_stays_on_the_ground():
    watcher = Watcher()
    for time_s in times(30, 0.2):
        watcher.look(
            time_s, lambda t: np.array([12 * t - 180, 80, -100]), [(60 - 4 * time_s, 0, 0)], ids=[1]
        )
    assert local_m(watcher.tracks()[1]) == pytest.approx([60 - 4 * 29.8, 0, 0], abs=2)


@pytest.mark.parametrize("crosshair", [False, True])
def test_with_no_ground_height_an_orbit_still_places_the_target(crosshair):
    watcher = Watcher(knows_ground=False)
    for time_s in times(30, 0.2):
        watcher.look(time_s, orbit, [(5, 5, 0)], crosshair=crosshair)
    (track,) = watcher.tracks().values()
    assert local_m(track) == pytest.approx([5, 5, 0], abs=0.2)


def test_a_late_camera_and_a_lidar_share_one_track_in_the_air():
    watcher = Watcher()
    for time_s in times(12, 0.1):
        watcher.look(time_s, HOVER, [(3 * time_s, 0, -40)], ranged=True, sensor="lidar")
        if time_s > 2:
            watcher.look(time_s - 1, HOVER, [(3 * (time_s - 1), 0, -40)], ids=[3])
    (track,) = watcher.tracks().values()
    assert track.sensors == ("lidar", "eye")
    assert local_m(track) == pytest.approx([3 * 11.9, 0, -40], abs=0.3)


def test_detector_ids_are_kept_apart_even_side_by_side_or_reused():
    watcher = Watcher()
    for time_s in times(3, 0.2):
        watcher.look(time_s, HOVER, [ORIGIN, (0, 0.5, 0)], ids=[1, "1b"])
        watcher.look(time_s, HOVER, [(90, 90, 0)], ids=[1], sensor="thermal")
    assert set(watcher.tracks()) == {1, "1b", "thermal:1"}
    for time_s in times(5, 0.2, 3):
        watcher.look(time_s, HOVER, [(0, -150, 0)], ids=[1])
    assert local_m(watcher.tracks()[1]) == pytest.approx([0, -150, 0], abs=0.2)


def test_tracks_end_when_unseen_and_their_number_is_limited():
    watcher = Watcher(load_fusion_settings(["tracker.max_tracks=5", "tracker.still_timeout_s=100"]))
    for number in range(8):
        for step in range(20):
            watcher.look(number * 4 + step / 5, HOVER, [(0, 20 * number, 0)], ids=[number])
    assert [record.id for record in watcher.news if isinstance(record, TrackEnd)] == [0, 1, 2]
    watcher.look(200.0, HOVER, [ORIGIN], ids=["late"])
    assert sum(isinstance(record, TrackEnd) for record in watcher.news) == 8


@pytest.mark.parametrize("crosshair", [False, True])
def test_noise_is_not_taken_for_parallax(crosshair):
    """Every ray of a hover passes through the camera, and the track must not walk there."""
    watcher, rng = Watcher(), np.random.default_rng(6)
    for time_s in times(150, 0.1):
        jitter_m = rng.normal(0, 0.3, 3)
        seen_m = jitter_m + rng.normal(0, 0.8, 3)
        watcher.look(
            time_s, np.add((-150, 0, -100), jitter_m), [seen_m], ids=[1], crosshair=crosshair
        )
    track = watcher.news[-1]
    assert np.linalg.norm(local_m(track)) < 1.5
    assert track.ellipse.major_m > 12
    assert track.sigma_up_m > 3


@pytest.mark.parametrize(
    ("step_s", "ids", "speed_mps"), [(12, [1], 1.4), (40, [1], 0), (5, None, 0)]
)
def test_a_slow_detector_still_makes_a_track(step_s, ids, speed_mps):
    watcher = Watcher()
    for time_s in times(12 * step_s, step_s):
        watcher.look(time_s, HOVER, [(0, speed_mps * time_s, 0)], ids=ids)
    (track,) = watcher.tracks().values()
    assert local_m(track) == pytest.approx([0, speed_mps * 11 * step_s, 0], abs=1)


def test_a_crosshair_on_a_walker_leaves_no_still_track_behind():
    watcher = Watcher()
    for time_s in times(60, 0.1):
        watcher.look(
            time_s, lambda t: orbit(t, speed_mps=15), [(0, 1.2 * time_s, 0)], crosshair=True
        )
    (track,) = watcher.tracks().values()
    assert holds(track, *lat_lon((0, 1.2 * track.utc_s, 0)))
    assert track.speed_mps == pytest.approx(1.2, abs=0.3)


def test_a_walker_seen_from_an_orbit_is_not_explained_away_as_a_bias():
    watcher, rng = Watcher(), np.random.default_rng(7)
    for time_s in times(50, 0.2):
        seen_m = np.add((0, time_s - 25, 0), rng.normal(0, 0.4, 3))
        watcher.look(time_s, lambda t: orbit(t, 80, 8), [seen_m], ids=[1])
    assert (
        np.mean([holds(track, *lat_lon((0, track.utc_s - 25, 0))) for track in watcher.news]) > 0.85
    )
    assert watcher.news[-1].speed_mps == pytest.approx(1, abs=0.3)


def straight_pass(time_s):
    return np.array([12 * time_s - 180, 80, -100])


@pytest.mark.parametrize("speed_mps", [0.3, 1.4])
def test_every_record_of_a_slow_target_seen_from_one_pass_is_honest(speed_mps):
    held = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        course_rad = rng.uniform(0, 2 * np.pi)
        velocity_mps = speed_mps * np.array([np.cos(course_rad), np.sin(course_rad), 0])
        watcher = Watcher(rng=rng)
        for time_s in times(30, 1.0):
            watcher.look(time_s, straight_pass, [velocity_mps * time_s], ids=[1])
        held += [holds(track, *lat_lon(velocity_mps * track.utc_s)) for track in watcher.news]
    assert len(held) > 1100
    assert np.mean(held) > 0.85


def test_if_still_is_tighter_after_an_orbit_but_keeps_the_gnss_error():
    tracks = []
    for seed in range(30):
        watcher = Watcher(rng=np.random.default_rng(seed))
        for time_s in times(130, 2.0):
            watcher.look(time_s, orbit, [ORIGIN], ids=[1])
        tracks.append(watcher.tracks()[1])
    places = [track.if_still for track in tracks]
    assert sum(holds(place, *lat_lon(ORIGIN)) for place in places) >= 24
    assert all(2.14 * 1.5 < place.ellipse.minor_m < 5 for place in places)
    assert all(track.ellipse.major_m > 10 for track in tracks)


def test_if_still_goes_when_the_target_sets_off_and_returns_when_it_stops():
    watcher = Watcher(rng=np.random.default_rng(8))
    for time_s in times(70, 0.2):
        watcher.look(time_s, HOVER, [(0, 1.4 * np.clip(time_s - 20, 0, 25), 0)], ids=[1])
    assert all(track.if_still for track in watcher.news if track.utc_s < 20)
    assert all(track.is_moving for track in watcher.news if 26 < track.utc_s < 45)
    assert holds(watcher.news[-1].if_still, *lat_lon((0, 35, 0)))


@pytest.mark.parametrize(("setting", "declared"), [("true", "ab"), ("Tent", "a"), ("false", "")])
def test_a_target_that_is_declared_still_has_if_still_as_its_track(setting, declared):
    watcher = Watcher(
        load_fusion_settings([f"tracker.still={setting}", "errors.ground_slope=0.03"])
    )
    for time_s in times(40, 1.0):
        watcher.look(time_s, orbit, [ORIGIN, (30, 0, 0)], ids="ab", labels=["tent", "person"])
    for name, track in watcher.tracks().items():
        assert (track.ellipse == track.if_still.ellipse) == (name in declared)
        assert track.warnings == ()


def test_a_declared_target_that_drives_off_is_followed_with_a_warning():
    watcher = Watcher(load_fusion_settings(["tracker.still=true", "errors.ground_slope=0.03"]))
    for time_s in times(20, 0.2):
        watcher.look(time_s, HOVER, [(0, 5 * max(time_s - 10, 0), 0)], ids=[1])
    assert watcher.news[-1].warnings == ("moved",)
    assert local_m(watcher.news[-1]) == pytest.approx([0, 49, 0], abs=1)


@pytest.mark.parametrize("path", [orbit, straight_pass])
def test_a_crosshair_held_on_a_roof_makes_a_track_there(path):
    watcher = Watcher(rng=np.random.default_rng(9))
    for time_s in times(30, 0.1):
        watcher.look(time_s, path, [(0, 0, -30)], crosshair=True)
    (track,) = watcher.tracks().values()
    assert holds(track, *lat_lon(ORIGIN)) and holds(track.if_still, *lat_lon(ORIGIN))
    assert track.if_still.ellipse.major_m < 10
    assert track.alt_agl_m == pytest.approx(30, abs=8)
    assert "assumed_still" in track.warnings


def test_one_wild_detection_does_not_move_a_track():
    watcher = Watcher()
    for step, time_s in enumerate(times(10, 0.2)):
        watcher.look(time_s, HOVER, [(0, 15 * (step % 10 == 9), 0)], ids=[1])
    assert max(np.linalg.norm(local_m(track)) for track in watcher.news) < 0.1


def test_a_late_range_and_then_a_ray_with_no_ground_do_not_end_the_run():
    watcher = Watcher()
    for time_s in times(5.1, 1.0):
        watcher.look(time_s, HOVER, [ORIGIN], ids=[1])
    watcher.look(2.0, HOVER, [ORIGIN], ranged=True, sensor="lidar")
    watcher._ground = None
    assert watcher.look(5.2, HOVER, [ORIGIN], ids=[1]) == [1]
    assert local_m(watcher.tracks()[1]) == pytest.approx(ORIGIN, abs=0.1)


@pytest.mark.parametrize(("held_s", "tracks"), [(2.6, 0), (5, 1)])
def test_with_no_ground_a_crosshair_must_still_keep_to_one_point_for_a_dwell(held_s, tracks):
    """A scan's rays cross as it swings backward, but only for a moment."""
    watcher = Watcher(knows_ground=False)
    for time_s in times(15 + held_s, 0.25, 15):
        watcher.look(time_s, straight_pass, [(15, 130, -90)], crosshair=True)
    assert len(watcher.tracks()) == tracks


def test_if_still_does_not_stay_behind_when_the_track_jumps():
    watcher = Watcher()
    for time_s in times(8, 0.1):
        watcher.look(time_s, HOVER, [(0, 150 * (time_s > 5.25), 0)], ids=[1])
    jumped = [track for track in watcher.news if local_m(track)[1] > 100]
    assert jumped
    assert not any(track.if_still and local_m(track.if_still)[1] < 100 for track in jumped)


def test_if_still_goes_soon_after_a_distant_walker_sets_off():
    watcher = Watcher(rng=np.random.default_rng(0))
    for time_s in times(28, 0.25):
        watcher.look(time_s, (-400, 0, -300), [(0, 1.4 * max(time_s - 8, 0), 0)], ids=[1])
    assert 8 < max(track.utc_s for track in watcher.news if track.if_still) < 20


def test_a_drone_that_turns_back_hard_keeps_its_track_and_its_place():
    watcher = Watcher(load_fusion_settings(["errors.position_m=0.05", "errors.heading_deg=0.3"]))
    for time_s in times(8, 0.1):
        place_m = (0, 6 * time_s - 2.5 * max(time_s - 4, 0) ** 2, 0)
        watcher.look(time_s, (-30, 0, -10), [place_m], ranged=True)
        if time_s > 1:
            assert local_m(watcher.news[-1]) == pytest.approx(place_m, abs=1.0)
    assert len(watcher.tracks()) == 1


@pytest.mark.parametrize(("height_m", "speed_mps"), [(15, 10), (30, 10), (15, 3)])
def test_the_track_of_a_roof_covers_it_in_most_records(height_m, speed_mps):
    def path(time_s):
        return np.array([speed_mps * time_s - 75, 80, -100.0])

    held = []
    for seed in range(4):
        watcher = Watcher(rng=np.random.default_rng(seed))
        for time_s in times(150 / speed_mps, 1 / speed_mps):
            watcher.look(time_s, path, [(0, 0, -height_m)], crosshair=True)
        held += [holds(track, *lat_lon(ORIGIN)) for track in watcher.news]
    assert len(held) > 50
    assert np.mean(held) >= 0.85


def test_if_still_covers_a_high_roof_before_its_rays_place_it():
    watcher = Watcher()
    for time_s in times(8, 0.1):
        watcher.look(time_s, lambda t: orbit(t, speed_mps=8), [(0, 0, -30)], crosshair=True)
    early = [track.if_still for track in watcher.news if track.if_still and not track.warnings]
    assert early
    assert all(holds(place, *lat_lon(ORIGIN)) for place in early)


def test_a_roof_keeps_one_track_through_a_whole_orbit():
    watcher = Watcher(rng=np.random.default_rng(4))
    names = set()
    for time_s in times(70, 0.2):
        names.update(watcher.look(time_s, orbit, [(0, 0, -30)], crosshair=True))
    assert len(names) == 1


@pytest.mark.parametrize("seed", range(4))
def test_if_still_of_a_low_roof_is_tight_once_its_views_surround_it(seed):
    watcher = Watcher(rng=np.random.default_rng(seed))
    for time_s in times(60, 0.2):
        watcher.look(time_s, orbit, [(0, 0, -15)], crosshair=True)
    later = [track.if_still for track in watcher.news if track.utc_s > 35]
    assert max(place.ellipse.major_m for place in later) < 10


def test_a_declared_target_that_is_placed_off_the_ground_says_so():
    """From a straight pass, a walker gives the same views as a still point in the air."""
    watcher = Watcher(load_fusion_settings(["tracker.still=true", "errors.ground_slope=0.03"]))
    for time_s in times(20, 0.1):
        watcher.look(time_s, straight_pass, [(-3 * time_s, 0, 0)], crosshair=True)
    assert watcher.news[-1].warnings == ("off_ground",)


@pytest.mark.parametrize("step_m", [(10, 0, 0), (0, 10, 0), (-7, -7, 0)])
def test_if_still_does_not_blend_two_places_that_are_a_few_steps_apart(step_m):
    watcher = Watcher()
    for time_s in times(70, 0.5):
        walked = np.clip((time_s - 45) / 7, 0, 1)
        watcher.look(time_s, lambda t: orbit(t, speed_mps=8), [walked * np.array(step_m)], ids=[1])
    later = [track.if_still for track in watcher.news if track.utc_s > 56 and track.if_still]
    assert all(holds(place, *lat_lon(step_m)) for place in later)
    assert all(track.if_still for track in watcher.news if track.utc_s < 45)


def test_if_still_goes_as_soon_in_a_hover_that_follows_a_fast_approach():
    def path(time_s):
        return np.array([-300 - 15 * max(5 - time_s, 0), 0, -100.0])

    watcher = Watcher(rng=np.random.default_rng(0))
    for time_s in times(36, 0.25):
        watcher.look(time_s, path, [(0, 1.4 * max(time_s - 25, 0), 0)], ids=[1])
    dropped_s = [track.utc_s for track in watcher.news if track.utc_s > 20 and not track.if_still]
    assert 25 < min(dropped_s) < 35
