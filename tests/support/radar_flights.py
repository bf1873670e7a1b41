"""A simulated flight in a process of its own, with a radar page to act on."""

import contextlib
import json
import re

from commands import free_port, started
from marking_served import Client


class Flight(Client):
    def __init__(self, process):
        self.process = process
        self.printed = ""
        while not (found := re.search(r"http://127.0.0.1:\d+/(?:#token=\S+)?", self.printed)):
            line = process.stderr.readline()
            assert line, self.printed
            self.printed += line
        super().__init__(found[0])

    def post(self, path, **values):
        body = json.dumps(values) if values else None
        return self.ask(path, "POST", body, Authorization=f"Bearer {self.token}")

    def targets(self):
        features = self.ask("/targets.geojson").json()["features"]
        return {
            each["properties"]["id"]: each["properties"]
            for each in features
            if each["properties"]["type"] == "track"
        }


@contextlib.contextmanager
def flying(*arguments, port=None, airframe="px4-gimbal"):
    link = f"sinks.radar.link=tcpin:127.0.0.1:{port or free_port()}"
    radar = ("--set", "sinks.radar.driver=radar", "--set", link)
    with started("sim", airframe, "--duration", 600, *radar, *arguments) as process:
        yield Flight(process)
