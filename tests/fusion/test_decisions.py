"""An operator's marks, names and verdicts, and the state file that keeps them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pymap3d
import pytest

import sensorfusion
from accuracy import miss_m
from commands import assert_one_clear_line, cli
from scripted import every, lie, of_type, place, play
from sensorfusion import AskNextLook, ChangeTarget, InputError, MarkTarget, Track, Undo
from sensorfusion.fusion.next_look import next_look
from sensorfusion.plugin import GimbalState, Notice, Sighting, TrackEnd
from watching import SITE, Watcher

LENS = {"width": 1000, "height": 1000, "fx": 1000}


def flown(lines, end_s=20, state=None, **tables):
    rig = {"position": {"gps": {}}, "orientation": {"imu": {}}, "errors": {"ground_slope": 0.03}}
    rig |= {"sensors": {"eye": {}}} | tables
    poses = every(0.5, 0, end_s, "gps", place()) + every(0.5, 0, end_s, "imu", lie())
    return play(rig, poses + lines, state=state)


def seen(start_s, end_s, yaw_deg=0.0, **fields):
    return every(
        0.5, start_s, end_s, "eye", Sighting(time_s=0, yaw_deg=yaw_deg, pitch_deg=-45, **fields)
    )


def sweeping(end_s):
    return every(
        0.5,
        0,
        end_s,
        "eye",
        lambda t: GimbalState(time_s=0, frame="level", yaw_deg=10 * t, pitch_deg=-45),
    )


def latest(records):
    return {track.id: track for track in of_type(records, Track)}


def test_a_mark_makes_a_confirmed_target_under_a_sweeping_crosshair():
    records = flown([*sweeping(20), (9.1, None, MarkTarget(name=" Red tent "))])
    (track,) = latest(records).values()
    assert (track.name, track.status) == ("Red tent", "confirmed")
    assert miss_m(track, 47, 8)[:2] == pytest.approx([0, 100], abs=0.1)  # It looked east then.
    assert not of_type(records, TrackEnd)


def test_a_crosshair_that_has_lost_its_pose_is_not_marked_where_it_last_was():
    rig = {"position": {"gps": {}}, "orientation": {"imu": {}}, "sensors": {"eye": {}}}
    poses = every(0.5, 0, 6, "gps", place()) + every(0.5, 0, 20, "imu", lie())
    records = play(rig, [*poses, *sweeping(20), (9.1, None, MarkTarget())])
    assert not of_type(records, Track)
    assert any("nothing was marked" in notice.message for notice in of_type(records, Notice))


def test_a_pixel_is_marked_in_a_smaller_copy_of_the_frame():
    eye = {"eye": {"lens": LENS, "mount": {"pitch_deg": -90}}}
    mark = MarkTarget(pixel=(374.5, 249.5), frame_size=(500, 500))
    (track,) = latest(flown([(5.1, None, mark)], sensors=eye)).values()
    assert miss_m(track, 47, 8)[:2] == pytest.approx([0, 25], abs=0.1)


def test_undo_takes_back_each_action_in_turn():
    actions = [MarkTarget(), ChangeTarget(id="T1", name="a"), ChangeTarget(id="T1", name="b")]
    actions += [Undo()] * 4
    records = flown([*sweeping(20), *((9.1 + n, None, each) for n, each in enumerate(actions))])
    assert [(track.name, track.status) for track in of_type(records, Track)] == [
        (None, "confirmed"),
        ("a", "confirmed"),
        ("b", "confirmed"),
        ("a", "confirmed"),
        (None, "confirmed"),
        (None, "dismissed"),
    ]
    assert len(of_type(records, TrackEnd)) == 1
    assert "nothing to undo" in of_type(records, Notice)[-1].message


@pytest.mark.parametrize("later_id", [7, 8, None])
def test_a_dismissed_target_does_not_come_back_but_its_neighbour_is_found(later_id):
    lines = [*seen(1, 5, id=7), (6, None, ChangeTarget(id="7", status="dismissed"))]
    lines += seen(1000, 1010, id=later_id) + seen(1005, 1010, yaw_deg=25, id=9)
    tracks = latest(flown(lines, 1011))
    assert {name: track.status for name, track in tracks.items()} == {7: "dismissed", 9: "new"}


def test_an_id_that_is_given_to_something_else_inherits_nothing():
    lines = [*seen(1, 5, id=7), (6, None, ChangeTarget(id=7, name="rock", status="dismissed"))]
    tracks = latest(flown([*lines, *seen(12, 18, yaw_deg=90, id=7)]))
    assert [(track.name, track.status) for track in tracks.values()] == [
        ("rock", "dismissed"),
        (None, "new"),
    ]
    assert miss_m(tracks[7], 47, 8)[:2] == pytest.approx([100, 0], abs=0.1)


@pytest.mark.parametrize("wild_count", [2, 3])
def test_a_dismissed_walker_that_was_lost_hides_no_newcomer_on_its_course(wild_count):
    watcher = Watcher()
    hover_m = (-100, 0, -100)
    for time_s in np.arange(0, 10, 0.2):
        watcher.look(time_s, hover_m, [(0, 3 * time_s, 0)], ids=[7])
    watcher.tracker.decisions.change(ChangeTarget(id=7, status="dismissed"))
    for step in range(wild_count):
        watcher.look(10 + 0.2 * step, hover_m, [(60, -60, 0)], ids=[7])
    for time_s in np.arange(15, 18, 0.5):
        names = watcher.look(time_s, hover_m, [(15, 45, 0)], ids=[8])
    assert names == [8]
    assert watcher.tracks()[8].status == "new"


def test_declaring_a_target_still_makes_if_still_its_track():
    actions = [
        (6, None, ChangeTarget(id=7, still=True)),
        (7, None, ChangeTarget(id=7, still=False)),
    ]
    *_, declared, released = of_type(flown([*seen(1, 5, id=7), *actions]), Track)
    assert declared.declared_still and declared.ellipse == declared.if_still.ellipse
    assert not released.declared_still and released.ellipse != released.if_still.ellipse


@pytest.mark.parametrize(
    "make",
    [
        lambda: ChangeTarget(id=1, status="maybe"),
        lambda: ChangeTarget(id=1, still="yes"),
        lambda: ChangeTarget(id=1, name="x" * 101),
        lambda: MarkTarget(name=5),
        lambda: MarkTarget(pixel=(1, float("nan"))),
    ],
)
def test_a_bad_command_is_refused(make):
    with pytest.raises(InputError):
        make()


def test_a_state_file_brings_back_targets_and_decisions_and_no_id_is_used_twice():
    state = Path("s.state")
    first = [
        *seen(1, 8),
        *seen(1, 8, yaw_deg=40, id=7),
        (9, None, ChangeTarget(id=7, name="Ann's <tent>")),
    ]
    before = latest(flown(first, state=state))
    state.write_bytes(state.read_bytes() + b'{"track": {"id"')  # A kill tore the last line.
    again = flown(
        [*seen(3, 9, yaw_deg=-60), *seen(3, 9, yaw_deg=120, id=7), *seen(10, 14, yaw_deg=40, id=1)],
        state=state,
    )
    assert {track.id: track for track in of_type(again, Track)[:2]} == before
    after = latest(again)
    assert len(after) == 4 and after[7].name == "Ann's <tent>"
    assert after[7].utc_s > before[7].utc_s  # It was found again, under a new id of the detector's.
    assert not [notice for notice in of_type(again, Notice) if notice.source == str(state)]


def test_the_first_state_format_still_opens():
    shutil.copy(Path(__file__).parents[1] / "released/state-1/targets.state", "s.state")
    tracks = latest(flown([], state=Path("s.state")))
    assert [(track.name, track.status) for track in tracks.values()] == [
        ("Ann's <tent>", "new"),
        (None, "new"),
    ]


def test_a_file_that_is_no_state_of_this_run_is_left_alone():
    Path("notes.txt").write_text("my notes\n")
    assert_one_clear_line(
        cli("sim", "px4-gimbal", "--fast", "--state", "notes.txt"), "not a state file"
    )
    assert Path("notes.txt").read_text() == "my notes\n"
    flown([], end_s=1, state=Path("live.state"))
    assert_one_clear_line(
        cli("sim", "px4-gimbal", "--fast", "--state", "live.state"), "holds live targets"
    )


def test_a_replay_repeats_the_actions_and_what_the_state_file_gave():
    def fly(actions, **more):
        tracks = []
        answers = []
        with sensorfusion.start_simulation(
            "px4-gimbal", 16, state="s.state", watch="each", **more
        ) as run:
            for record in run:
                if isinstance(record, Track):
                    tracks.append(record)
                    if actions and run.summary.fixes:
                        answers.append(run.command(actions.pop(0)(record)))
        return tracks, answers

    fly([lambda track: ChangeTarget(id=track.id, name="first")])
    actions = [
        lambda track: ChangeTarget(id=track.id, status="confirmed"),
        lambda track: ChangeTarget(id="nobody", name="x"),
        lambda track: Undo(),
        lambda track: ChangeTarget(id=track.id, name="second"),
        lambda track: MarkTarget(name="third"),
        lambda track: AskNextLook(id=track.id),
    ]
    tracks, answers = fly(actions, record="r.mcap")
    assert tracks[0].name == "first" and any(track.name == "third" for track in tracks)
    assert "no target nobody" in str(answers[1].exception())
    replayed = cli("replay", "r.mcap", "--json").records("track")
    assert replayed == json.loads(json.dumps(list(map(sensorfusion.to_dict, tracks))))


@pytest.mark.parametrize("seed", range(5))
def test_taking_the_advised_look_gives_the_predicted_ellipse(seed):
    watcher = Watcher(rng=np.random.default_rng(seed))
    for time_s in np.arange(0, 10, 0.1).tolist():
        watcher.look(time_s, (-80 - 20 * seed, 30, -100), [(0, 0, 0)], crosshair=True)
    (target,) = watcher.tracker.lifecycle.targets.values()
    before = watcher.news[-1].if_still.ellipse
    advice = next_look(target.stillness.views, target.filtered.ray, target.stillness.fit)
    north_m, east_m, _ = pymap3d.geodetic2ned(advice.lat, advice.lon, SITE[2], *SITE)
    for time_s in np.arange(40, 48, 0.1).tolist():
        watcher.look(time_s, (north_m, east_m, -advice.height_m), [(0, 0, 0)], crosshair=True)
    after = watcher.news[-1].if_still.ellipse
    assert after.major_m == pytest.approx(advice.ellipse.major_m, rel=0.2)
    assert after.major_m < 0.7 * before.major_m


def test_a_second_run_cannot_take_a_state_file_from_the_first():
    again = ("sim", "px4-gimbal", "--fast", "--duration", 1, "--state", "s.state")
    with sensorfusion.start_simulation("px4-gimbal", 16, state="s.state") as run:
        track = next(record for record in run if isinstance(record, Track))
        assert_one_clear_line(cli(*again), "another run is using")
        assert track.id in Path("s.state").read_text()
    assert cli(*again).status == 0
