"""The manual's links and examples, and the site that is built from it."""

import functools
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup

import mdop_lib as mdop

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("page", ["README.md", "docs/solving.md", "docs/replay.md"])
def test_the_first_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)[1], scope)
    assert scope["plan"].status == "optimal"


@pytest.mark.filterwarnings("ignore:LOAD SHED")
def test_the_page_on_changing_the_model_runs():
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/changing-the-model.md").read_text("utf-8"), re.DOTALL):
        exec(code, scope)
    assert scope["plan"]["tank"].item() == pytest.approx(0.8, rel=1e-3)


def test_every_public_name_exists():
    assert all(callable(getattr(mdop, name)) for name in mdop.__all__)


def build_site(root, site):
    command = [sys.executable, ROOT / "docs/site/build.py", site, "--root", root]
    return subprocess.run(command, capture_output=True, text=True)


@functools.cache
def parsed(page):
    return BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")


def leads_somewhere(page, address):
    url = urlsplit(address)
    target = (page.parent / unquote(url.path)).resolve() if url.path else page
    return target.is_file() and (not url.fragment or unquote(url.fragment) in ids_on(target))


@functools.cache
def ids_on(page):
    return {tag["id"] for tag in parsed(page).find_all(id=True)}


def test_the_site_is_whole_and_loads_nothing_from_elsewhere(tmp_path):
    built = build_site(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    broken = []
    for page in tmp_path.rglob("*.html"):
        for tag in parsed(page).find_all(["a", "img", "link", "script"]):
            address = tag.get("href") or tag.get("src") or ""
            allowed = ("data", "https", "http", "mailto") if tag.name == "a" else ("data",)
            if urlsplit(address).scheme not in allowed and not leads_somewhere(page, address):
                broken.append(f"{page.relative_to(tmp_path)}: {address}")
    assert broken == []

    menu = {link["href"] for link in parsed(tmp_path / "index.html").select(".sidebar-tree a")}
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    assert {page.relative_to(ROOT).with_suffix(".html").as_posix() for page in pages} <= menu
    assert {f"mdop_lib.{name}" for name in mdop.__all__} <= ids_on(tmp_path / "api.html")
    assert "def algorithm_1(" in parsed(tmp_path / "mdop_lib/methods/mpc.py.html").text
    model = parsed(tmp_path / "notebooks/02_model.html")
    assert model.select(".cell_output img") and model.select("math")


def test_a_broken_link_fails_the_build_and_keeps_the_last_site(tmp_path):
    root, site = tmp_path / "project", tmp_path / "site"
    for folder in (root / "docs", root / "notebooks", site):
        folder.mkdir(parents=True)
    (site / "index.html").write_text("the last site")
    (root / "README.md").write_text("# Front\n\n[a](docs/page.md#here), [b](docs/page.md#no-heading), [c](docs)\n")
    (root / "docs/page.md").write_text("# Page\n\n## Here\n\n[d](../no_file.py), [e](../README.md)\n")
    cell = nbformat.v4.new_markdown_cell("# Notebook\n\n[f](../docs/no_page.md)")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), root / "notebooks/one.ipynb")

    built = build_site(root, site)
    complaints = "\n".join(line for line in built.stderr.splitlines() if "xref_missing" in line)
    assert built.returncode != 0
    assert sorted(re.findall(r"no[-_](?:heading|file|page)", complaints)) == ["no-heading", "no_file", "no_page"]
    assert len(complaints.splitlines()) == 3
    assert (site / "index.html").read_text() == "the last site"
