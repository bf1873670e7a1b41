"""`sensorfusion mark`, from a terminal."""

import inspect
import json
import os
import re
import signal
import socket
from pathlib import Path

import pymap3d
import pytest

from commands import assert_one_clear_line, cli, started
from marking_served import Client
from photos import CALIBRATED, dji, write_photo
from sensorfusion.cli import mark, photo

needs_signals = pytest.mark.skipif(os.name == "nt", reason="it sends Ctrl-C to a process")


def test_it_takes_every_flag_of_photo():
    flags = [set(inspect.signature(each.command).parameters) for each in (photo, mark)]
    assert flags[0] <= flags[1]


def test_a_wrong_call_is_refused_before_the_page_opens():
    write_photo(dji(**CALIBRATED), "card/a.jpg")
    write_photo(dji(**CALIBRATED), "card/b.jpg")
    Path("empty").mkdir()
    for arguments, words in (
        ((), "--demo"),
        (("card", "--demo"), "--demo"),
        (("nowhere",), "check the path"),
        (("empty",), "holds no photos"),
        (("card", "--marks", "marks.xlsx"), ".csv"),
        (("card", "-o", "marks.csv"), "is an input"),
        (("card", "-o", "out.doc"), ".kml"),
        (("card", "--pixel", "1,1"), "one photo"),
        (("card", "--port", "70000"), "65535"),
        (("card", "--gps-order", "lat-lon"), "--gps-order does not go with photos"),
    ):
        assert_one_clear_line(cli("mark", *arguments), words)
    assert not Path("marks.csv").exists()


@needs_signals
def test_ctrl_c_prints_and_writes_what_photo_would():
    write_photo(dji(**CALIBRATED))
    flags = ("a.jpg", "--heading-offset", 30, "--ground", 150, "--json")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with started("mark", *flags, "--pixel", "5,6", "--port", port, "-o", "out.kml") as process:
            assert f"port {port} is busy" in process.stderr.readline()
            client = Client(process.stderr.readline().split()[-1])
            assert client.change("/api/marks", photo=0, u=100, v=200).status == 200
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=60)
    assert process.returncode == 0
    records = [json.loads(line) for line in out.splitlines()]
    assert [record["type"] for record in records] == ["fix", "fix", "track", "track"]
    assert records == cli("photo", *flags, "--marks", "marks.csv").records()
    assert "Target 2" in Path("out.kml").read_text()


@needs_signals
def test_the_demo_finds_its_van_and_leaves_no_files():
    with started("mark", "--demo", "--port", 0) as process:
        client = Client(process.stdout.readline().split()[-1])
        about = client.ask("/api/session").json()
        (van,) = client.change("/api/marks", photo=0, u=710, v=807).json()["targets"]
        assert b"SIMULATED" in client.ask("/report.html").body
        process.send_signal(signal.SIGTERM)
        _, err = process.communicate(timeout=60)
    truth = map(float, re.search(r"vehicle +(\S+), (\S+)", err).groups())
    record = van["record"]
    error_m = pymap3d.geodetic2aer(record["lat"], record["lon"], 0, *truth, 0)[2]
    assert error_m < record["ellipse"]["major_m"] < 15
    assert (record["origin"], record["warnings"]) == ("sim", [])
    assert not Path(about["marks_path"]).parent.exists()
    assert not Path("marks.csv").exists()
