import re
from pathlib import Path

import pytest

import mdop_lib as mdop

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", ["README.md", "docs/solving.md"])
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
