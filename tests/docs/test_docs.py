"""The manual's examples run, and what it lists is what exists."""

import json
import re
import runpy
import shlex
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pymap3d
import pytest

import sensorfusion
from commands import cli
from sensorfusion import hookspecs
from sensorfusion.config.document import shipped_airframes
from sensorfusion.config.registry import ROLES, Registry
from sensorfusion.plugin import Record
from shared_data import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run.*\n)?```(\w*)\n((?:.*\n)*?)```", re.MULTILINE)
TENT = (47.3977, 8.5456)  # where examples/make_data.py puts it


def run_commands(script):
    """Runs the lines that are ours, and leaves those of pip, make and other programs."""
    for line in script.splitlines():
        if line.startswith("python examples/make_"):
            runpy.run_path(str(ROOT / line.split()[1]), run_name="__main__")
        elif line.startswith("sensorfusion "):
            outcome = cli(*shlex.split(line, comments=True)[1:])
            assert outcome.status == 0, (line, outcome.err)


def run_examples(page):
    """Follows a page from its top, in the test's own empty folder."""
    names = {"__name__": "example"}
    for is_not_run, language, text in BLOCK.findall(page.read_text("utf-8")):
        first, _, rest = text.partition("\n")
        if first.startswith("# file: "):
            Path(first.removeprefix("# file: ")).write_text(rest, "utf-8")
        elif language == "python" and not is_not_run:
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh" and not is_not_run:
            run_commands(text)


def metres_from_the_tent(lat, lon):
    return pymap3d.geodetic2aer(lat, lon, 0, *TENT, 0)[2]


# The tutorial installs a package, and has a test of its own.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "tutorial"], ids=lambda page: page.stem
)
def test_the_examples_run(page):
    run_examples(page)


def test_the_photo_guide_finds_the_tent_and_shows_the_real_answer():
    guide = DOCS / "guide-photos.md"
    run_examples(guide)
    solved = cli("photo", "example-data/photos", "--marks", "marks.csv", "--json")
    (track,) = solved.records("track")
    assert metres_from_the_tent(track["lat"], track["lon"]) < 0.2

    (shown,) = re.findall("```text\n(.*)", guide.read_text("utf-8"))
    assert shown in cli("photo", "example-data/photos/DJI_0001.JPG", "--pixel", "1145,627").out


def test_the_fixed_camera_guide_finds_the_tent():
    run_examples(DOCS / "guide-fixed-camera.md")
    features = json.loads(Path("tent.geojson").read_text("utf-8"))["features"]
    records = [feature["properties"] for feature in features]
    detections = Path("example-data/detections.jsonl").read_text("utf-8").splitlines()
    assert [record["type"] for record in records].count("fix") == len(detections)
    assert records[-1]["type"] == "track"
    assert records[-1]["warnings"] == ["no_terrain"]
    assert max(metres_from_the_tent(record["lat"], record["lon"]) for record in records) < 0.5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            }


@pytest.mark.parametrize("name", ["settings", "warnings"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(DOCS / f"make_{name}.py"))["page"]()
    assert (DOCS / f"{name}.md").read_text("utf-8") == page, f"run python docs/make_{name}.py"
    assert "|  |\n" not in page, "a row has no description"


def test_every_hook_driver_airframe_field_and_page_is_listed():
    registry = Registry()
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
        "optional-dependencies"
    ]
    listed = {
        "plugins.md": [name for name in dir(hookspecs) if name.startswith("sensorfusion_")],
        "devices.md": [
            f"| `{offer.name}`" for role in ROLES[:3] for offer in registry.offers(role)
        ],
        "airframes.md": [f"`{name}`" for name in shipped_airframes()],
        "outputs.md": [f"| `{offer.name}`" for offer in registry.offers("sink")],
        "records.md": [f"`{field.name}`" for kind in get_args(Record) for field in fields(kind)],
        "start.md": [f"[{extra}]" for extra in extras if extra != "dev"]
        + [f"`{command}`" for command in re.findall(r"^  ([a-z-]+) ", cli("--help").out, re.M)],
        "python.md": [f"`{name}" for name in sensorfusion.__all__],
        "../README.md": [f"(docs/{page.name})" for page in PAGES[1:]],
    }
    for name, words in listed.items():
        text = (DOCS / name).read_text("utf-8")
        assert [word for word in words if word not in text] == [], name
