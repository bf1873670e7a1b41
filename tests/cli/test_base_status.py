"""What a base station prints in a journal."""

import time

from sensorfusion.cli.common.status import StatusView
from sensorfusion.plugin import Health


def test_an_aircraft_that_is_not_heard_is_named_once(capsys):
    view = StatusView("dd")
    view.follow(True, lambda: None)
    rest = {"utc_s": 0.0, "driver": "", "link": None, "rate_hz": 0.0, "errors": 0, "dropped": 0}
    for role, name, state in [
        ("aircraft", "alpha", "lost"),
        ("sensor", "alpha eye", "waiting"),
        ("aircraft", "bravo", "ok"),
        ("sensor", "bravo eye", "lost"),
    ]:
        view.write(Health(role=role, name=name, state=state, detail="", aircraft=name[:5], **rest))
    view.tick(time.monotonic() + 60)
    line = capsys.readouterr().err
    assert line.count("alpha") == 1 and "bravo eye lost" in line


def test_a_base_waits_for_a_target_and_not_for_a_fix(capsys):
    view = StatusView("dd")
    view.follow(True, lambda: None, is_base=True)
    view.tick(time.monotonic() + 60)
    assert capsys.readouterr().err == "no target yet\n"
