import pytest

from radar.browsers import find_chromium, resize, start_chromium


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    if not find_chromium():
        pytest.skip("there is no Chromium on PATH")
    with start_chromium(tmp_path_factory.mktemp("profile")) as chromium:
        yield chromium


@pytest.fixture
def browser(chromium):
    """A test also fails if the page throws, or breaks its content security policy."""
    resize(chromium, 1000, 700)
    yield chromium
    chromium.execute_script("try { localStorage.clear() } catch {}")
    chromium.get("about:blank")
    assert [entry for entry in chromium.get_log("browser") if entry["source"] != "network"] == []
