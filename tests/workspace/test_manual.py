"""The manual's examples run as shown, and its links and paths lead somewhere."""

import doctest
import json
import re
from pathlib import Path

import pytest

import situate

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_python_page_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    failed, tried = doctest.testfile("docs/python.md", module_relative=False)
    assert tried
    assert not failed


def test_the_readmes_model_gives_the_posterior_shown(tmp_path):
    text = (ROOT / "README.md").read_text()
    (tmp_path / "kb.yaml").write_text(re.search(r"```yaml\n(.*?)```", text, re.DOTALL)[1])
    report, shown = map(json.loads, re.findall(r"`({.*})`", text.replace(", ...}", "}")))
    workspace = situate.Workspace(situate.load(tmp_path))
    workspace.report(report, now=1772352000)
    (change,) = workspace.changes(now=1772352000)
    assert {key: change.payload[key] for key in shown} == pytest.approx(shown, abs=5e-4)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_map_of_the_papers_terms_names_real_modules():
    paths = re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    assert paths
    assert [path for path in paths if not (ROOT / "daemon" / "situate" / path).exists()] == []
