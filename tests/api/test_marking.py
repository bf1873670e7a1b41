"""A marking session, from Python."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from pytest import approx

import sensorfusion
from commands import cli
from dems import write_dem
from photos import CALIBRATED, LAT, LON, dji, write_photo
from sensorfusion import InputError, MarkingSession, open_photos, to_dict
from sensorfusion.imagery.views import ViewLocator
from sensorfusion.plugin import Place

CENTRE = (1999.5, 1499.5)


def reopened(*arguments, problems=None, **options):
    on_problem = [].append if problems is None else problems.append
    return MarkingSession(open_photos("card", *arguments, **options), on_problem=on_problem)


@pytest.fixture
def session():
    """Two photos from 100 m straight up, at 5 cm a pixel. The second is taken 30.9 m further north."""
    write_photo(dji(**CALIBRATED), "card/a.jpg")
    write_photo(dji(**CALIBRATED), "card/b.jpg", GPSLatitude=(45, 0, 1))
    return reopened()


def saved():
    with Path("marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def files_here():
    return sorted(path.name for path in Path().iterdir())


def names(session):
    return [target.name for target in session.targets()]


def north_east_m(track):
    return tuple(pymap3d.geodetic2ned(track.lat, track.lon, 0, LAT, LON, 0)[:2])


def test_a_click_is_located_saved_and_reopened(session):
    assert not Path("marks.csv").exists()
    session.add_mark(0, (2399.5, 1299.5))
    session.rename("Target 1", ' Zoë\'s "red",\n tent ')
    (target,) = reopened().targets()
    assert target.name == 'Zoë\'s "red", tent'
    assert north_east_m(target.track) == approx((10, 20), abs=0.05)
    assert files_here() == ["card", "marks.csv"]


def test_its_records_are_those_of_the_photo_command(session):
    session.add_mark(0, (2399.53, 1299.57))
    session.add_mark(0, (10, 10))
    session.add_mark(1, (2391, 1920), "Target 1")
    session.set_landmark("Target 2", (45.0007, 1.99875))
    outcome = cli("photo", "card", "--marks", "marks.csv", "--json")
    ours = [to_dict(record) for record in session.records()]
    assert [record for record in ours if record["type"] != "notice"] == outcome.records()
    assert "ignoring" not in outcome.err


def test_a_click_locates_only_its_own_mark_and_no_answer_goes_stale(session, monkeypatch):
    first = session.add_mark(0, CENTRE)
    session.add_mark(0, (10, 10))
    session.records()
    located_pixels = []
    locate_view = ViewLocator.locate_view

    def noting_the_pixel(self, view, number):
        located_pixels.append(view.pixel)
        return locate_view(self, view, number)

    monkeypatch.setattr(ViewLocator, "locate_view", noting_the_pixel)
    session.add_mark(1, (2000, 2100), "Target 1")
    session.records()
    assert located_pixels == [(2000, 2100)]
    for change in (
        lambda: session.set_landmark("Target 1", (45.00003, 2.00002)),
        lambda: session.move_mark(first, (2010, 1500)),
        lambda: session.delete_mark(first),
        lambda: session.set_landmark("Target 1", None),
        session.undo,
    ):
        change()
        assert session.records() == list(sensorfusion.locate_photos("card", marks="marks.csv"))


def test_after_warming_up_the_first_click_imports_nothing(session):
    script = """
import sys
from sensorfusion import MarkingSession, open_photos
from sensorfusion_plugins.web.marking.documents import state_document
session = MarkingSession(open_photos("card"))
session.warm_up()
before = set(sys.modules)
session.add_mark(0, (5, 5))
state_document(session, None)
print(*(name for name in set(sys.modules) - before if not name.startswith("encodings")))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_every_change_is_undone_and_redone_in_the_file(session):
    first = session.add_mark(0, CENTRE)
    changes = [
        lambda: session.add_mark(1, (2000, 2100), "Target 1"),
        lambda: session.move_mark(first, (100, 100)),
        lambda: session.rename("Target 1", "car"),
        lambda: session.set_landmark("car", "45.0001, 2.0001", "650ft"),
        lambda: session.regroup_mark(first, None),
        lambda: session.delete_mark(first),
        lambda: session.delete_target("car"),
    ]
    states = [saved()]
    for change in changes:
        change()
        assert saved() != states[-1]
        states.append(saved())
    assert float(states[4][0]["known_alt"]) == approx(198.12)
    assert [row["known_lat"] for row in states[5]] == ["", "45.0001"]
    for state in reversed(states[:-1]):
        session.undo()
        assert saved() == state
    for state in states[1:]:
        session.redo()
        assert saved() == state
    assert not session.can_redo


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.rename("Target 1", "target2"), "Another target"),
        (lambda s: s.rename("Target 1", "Target \N{FULLWIDTH DIGIT TWO}."), "Another target"),
        (lambda s: s.rename("Target 1", "=1+1"), "formula"),
        (lambda s: s.rename("Target 1", " \n"), "from 1 to 100"),
        (lambda s: s.rename("Target 1", "x" * 101), "from 1 to 100"),
        (lambda s: s.rename("nobody", "x"), "no target"),
        (lambda s: s.add_mark(0, (9, 9), "Target 1"), "already has a mark"),
        (lambda s: s.add_mark(0, (4000, 9)), "outside"),
        (lambda s: s.add_mark(0, (float("nan"), 9)), "not a column"),
        (lambda s: s.add_mark(-1, CENTRE), "no photo -1"),
        (lambda s: s.move_mark(99, CENTRE), "gone"),
        (lambda s: s.set_landmark("Target 1", "by the oak"), "cannot be read"),
        (lambda s: s.set_landmark("Target 1", (95, 2)), "not on the Earth"),
    ],
)
def test_a_change_that_makes_no_sense_changes_nothing(session, change, words):
    session.add_mark(0, CENTRE)
    session.add_mark(0, (5, 5))
    before = (saved(), session.revision)
    with pytest.raises(InputError, match=words):
        change(session)
    assert (saved(), session.revision) == before


def test_a_name_may_be_as_long_as_on_the_radar_page(session):
    session.add_mark(0, CENTRE)
    session.rename("Target 1", "x" * 100)
    assert [target.name for target in session.targets()] == ["x" * 100]


def test_a_mark_that_cannot_be_saved_is_not_made(session, monkeypatch):
    session.add_mark(0, CENTRE)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="not saved"):
        session.add_mark(0, (5, 5))
    assert names(session) == [row["point"] for row in saved()] == ["Target 1"]
    assert files_here() == ["card", "marks.csv"]


def test_a_users_own_table_loses_nothing(session):
    original = "image;x;y;point;who\na.jpg;10,5;20;car;Ann\nother.jpg;1,5;2;dog;Bo\nb.jpg;7;8;;Cy\n"
    Path("marks.csv").write_text(original)
    problems = []
    session = reopened(problems=problems)
    assert names(session) == ["car", "Target 3"]
    assert "row 2" in problems[-1]
    session.rename("car", "van")
    assert Path("marks-original.csv").read_text() == original
    assert [(row["photo"], row["u"], row["point"]) for row in saved()] == [
        ("a.jpg", "10.5", "van"),
        ("other.jpg", "1.5", "dog"),
        ("b.jpg", "7.0", "Target 3"),
    ]
    reopened().rename("van", "bus")
    assert files_here() == ["card", "marks-original.csv", "marks.csv"]


def test_a_second_edit_by_hand_does_not_replace_the_first_ones_copy(session):
    tables = [f"photo,u,v,point,who\na.jpg,10,20,car,{who}\n" for who in ("Ann", "Bo")]
    for table in tables:
        Path("marks.csv").write_text(table)
        with pytest.raises(InputError, match="Another program"):
            session.add_mark(1, CENTRE)
        session.add_mark(1, CENTRE)
    assert sorted(path.read_text() for path in Path().glob("marks-original*")) == tables


def test_a_photo_whose_name_begins_with_a_space_keeps_its_mark():
    write_photo(dji(**CALIBRATED), "card/ a.jpg")
    reopened().add_mark(0, CENTRE)
    assert names(reopened()) == ["Target 1"]


@pytest.mark.skipif(os.name == "nt", reason="making a link needs a privilege there")
def test_a_link_to_itself_costs_no_other_photo(session):
    Path("card/loop.jpg").symlink_to("loop.jpg")
    assert reopened().names == ["a.jpg", "b.jpg"]


def test_two_sessions_do_not_overwrite_each_other(session):
    other = reopened()
    other.add_mark(0, CENTRE)
    with pytest.raises(InputError, match="Another program"):
        session.add_mark(1, (5, 5))
    session.add_mark(1, (5, 5))
    assert [row["photo"] for row in saved()] == ["a.jpg", "b.jpg"]


def test_one_flights_marks_are_not_laid_on_the_next_flights_photos(session):
    session.add_mark(0, CENTRE)
    write_photo(dji(**CALIBRATED, GimbalYawDegree="+123.45"), "card/a.jpg")
    with pytest.raises(InputError, match=r"made on another a\.jpg"):
        reopened()


def test_the_photo_command_refuses_marks_from_another_flight_too(session):
    session.add_mark(0, CENTRE)
    session.add_mark(1, CENTRE)
    with Path("card/a.jpg").open("ab") as file:
        file.write(b"\0")
    refusal, fix, _ = cli("photo", "card", "--marks", "marks.csv", "--json").records()
    assert (refusal["reason"], fix["photo"]) == ("other_file", "b.jpg")


def test_a_file_that_is_no_marks_table_is_left_alone(session):
    Path("marks.csv").write_text("name,grade\nAnn,A\n")
    with pytest.raises(InputError, match=r"marks\.csv"):
        reopened()
    with pytest.raises(InputError, match=r"end in \.csv"):
        MarkingSession(open_photos("card"), "card/a.jpg")


def test_photos_with_one_name_or_an_odd_one_are_found_again():
    for name in ("card/100/a.jpg", "card/101/a.jpg", "card/=b.jpg"):
        write_photo(dji(**CALIBRATED), name)
    session = reopened()
    for index in range(3):
        session.add_mark(index, (index, 0))
    marks = [target.marks[0] for target in reopened().targets()]
    assert [(mark.photo, mark.pixel[0]) for mark in marks] == [(0, 0), (1, 1), (2, 2)]
    assert not any(row["photo"].startswith("=") for row in saved())


def test_it_says_where_to_look_and_a_second_click_tightens(session):
    session.add_mark(0, (2399.5, 1299.5))
    before = session.targets()[0].track.ellipse
    seen = {each.photo: each for each in session.appearances_of("Target 1")}
    assert seen[1].pixel == approx((2399.5, 1299.5 + 30.87 * 20), abs=1)
    assert before.major_m * 20 < seen[1].radius_px < 3 * before.major_m * 20
    session.add_mark(1, seen[1].pixel, "Target 1")
    assert session.targets()[0].track.ellipse.major_m < before.major_m


def test_a_spot_is_seen_only_by_the_photos_that_cover_it(session):
    def seen_by(north_m):
        lat, lon, _ = pymap3d.ned2geodetic(north_m, 0, 0, LAT, LON, 0)
        return sorted(each.photo for each in session.appearances_of(Place(lat, lon, None)))

    assert [seen_by(north_m) for north_m in (-70, 0, 100, 110)] == [[0], [0, 1], [1], []]


def test_a_ridge_hides_a_spot():
    write_photo(dji(**CALIBRATED, GimbalPitchDegree="-20"), "card/a.jpg")
    heights_m = np.full((100, 100), 200.0)
    heights_m[29:32] = 270.0  # From 200 m to 230 m north of the camera.
    write_dem("dem.tif", heights_m, west=LON - 0.005, north=LAT + 0.005, step=0.0001)
    session = reopened("dem.tif")
    assert session.appearances_of(Place(LAT + 0.0014, LON, None))
    assert not session.appearances_of(Place(LAT + 0.003, LON, None))


def test_a_click_on_the_sky_is_kept_and_explained():
    write_photo(dji(**CALIBRATED, GimbalPitchDegree="-5"), "card/a.jpg")
    session = reopened()
    session.add_mark(0, (2000, 10))
    (target,) = session.targets()
    assert target.track is None
    assert "no ground" in target.reasons[0]


def test_landmarks_move_the_other_targets_and_the_footprints(session):
    session.add_mark(0, CENTRE)
    session.add_mark(0, (2099.5, 1499.5))
    before = (session.pose_revision, session.photo(1).camera.lat)
    lat, lon, _ = pymap3d.ned2geodetic(3.0, 0, 0, LAT, LON, 0)
    session.set_landmark("Target 1", (lat, lon))
    assert north_east_m(session.targets()[1].track) == approx((3, 5), abs=0.7)
    assert session.pose_revision > before[0]
    assert session.photo(1).camera.lat > before[1]


def test_simulated_results_say_so_in_an_export(session):
    session = MarkingSession(open_photos("card"), origin="sim")
    session.add_mark(0, CENTRE)
    session.export("out.jsonl")
    assert Path("out.jsonl").read_text().count('"origin": "sim"') == 2
    with pytest.raises(InputError, match="is an input"):
        session.export("marks.csv")


def test_matching_is_switched_on_and_off(survey):
    session = MarkingSession(sensorfusion.open_photos(survey.photos[:3]))
    mark = next(mark for mark in survey.marks if mark.point == "vehicle")
    session.add_mark(0, mark.pixel)

    def error_m():
        track = session.targets()[0].track
        return pymap3d.geodetic2aer(track.lat, track.lon, 0, *survey.truth["vehicle"][:2], 0)[2]

    on_level_ground_m = error_m()
    session.set_matching(True, wait=True)
    assert session.matching.stage == "on"
    assert error_m() < 1.0 < on_level_ground_m
    session.set_matching(False)
    assert error_m() == on_level_ground_m
