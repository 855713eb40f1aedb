"""Build the documentation site: `python docs/site/build.py FOLDER`, or `make docs`.

The pages are written to be read in the repository, and link to each other, to code and to results by relative paths.
This gathers them, with everything that they link to, into a folder that Sphinx then builds. No notebook is executed.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

import mdop_lib

HERE = Path(__file__).resolve().parent
LOCAL_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^()\s#]+(?=[)#])")  # the path in [text](path) or [text](path#heading)
LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".cff": "yaml", ".toml": "toml", ".json": "json"}
PLAIN_TEXT = {"", ".csv", ".txt", ".dss"}
LONGEST_LISTING = 100_000  # bytes; nobody reads a longer file as a page, so it is offered for download
NO_MATH = "---\nmyst:\n  enable_extensions: []\n---\n"  # outside the notebooks, $ is money


def title_of(notebook: Path) -> str:
    return nbformat.read(notebook, as_version=4).cells[0].source.partition("\n")[0]


class Sources:
    """The folder that Sphinx reads. Each file keeps the place that it has in the repository."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.root, self.folder = root, folder
        self.added: set[Path] = set()
        self.executed = {path: title_of(path) for path in sorted(root.glob("results/**/[!.]*.ipynb"))}

    def add(self, path: Path) -> str:
        """Bring in a file or folder, and all that it links to. Returns what a link to it should say."""
        if path.parent == self.root / "results/notebooks" and (self.root / "notebooks" / path.name).exists():
            path = self.root / "notebooks" / path.name  # whose page shows this very copy
        name = path.relative_to(self.root).as_posix()
        if path.suffix == ".md":
            name, render = "index.md" if name == "README.md" else name, self.markdown
        elif path.suffix == ".ipynb":
            render = self.notebook
        elif path.is_dir():
            name, render = f"{name}/contents.md", self.contents
        elif path.suffix in LANGUAGES.keys() | PLAIN_TEXT and path.stat().st_size <= LONGEST_LISTING:
            name, render = f"{name}.md", self.listing
        else:
            render = None
        if path not in self.added:
            self.added.add(path)
            self.write(name, render(path).encode() if render else path.read_bytes())
        return f"/{name}"

    def write(self, name: str, content: bytes) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content)

    def relink(self, text: str, base: Path) -> str:
        """Point each link at its page. One that leads nowhere is left for Sphinx to report."""

        def page(link: re.Match[str]) -> str:
            target = Path(os.path.normpath(base / link[0]))
            return self.add(target) if target.exists() and self.root in target.parents else link[0]

        return LOCAL_LINK.sub(page, text)

    def markdown(self, path: Path) -> str:
        text = self.relink(path.read_text(encoding="utf-8"), path.parent)
        if not text.startswith("# "):  # a table of results opens with its caption: "Table I. Run times..."
            text = f"# {text.partition('.')[0]}\n\n{text}"
        return NO_MATH + text

    def listing(self, path: Path) -> str:
        language, text = LANGUAGES.get(path.suffix, "text"), path.read_text(encoding="utf-8")
        fence = "`" * (3 + max(map(len, re.findall("`+", text)), default=0))
        return f"# `{path.relative_to(self.root).as_posix()}`\n\n{fence}{language}\n{text}\n{fence}\n"

    def contents(self, folder: Path) -> str:
        files = [path for path in sorted(folder.glob("[!.]*")) if path.is_file()]
        items = "".join(f"- [`{path.name}`]({self.add(path)})\n" for path in files)
        return f"# `{folder.relative_to(self.root).as_posix()}/`\n\n{items}"

    def notebook(self, path: Path) -> str:
        """A notebook is stored without outputs, so its page shows an executed copy if results/ has one."""
        title = title_of(path)
        runs = [run for run in self.executed if run.name == path.name or self.executed[run] == title]
        shown = path if path in runs or not runs else min(runs, key=lambda run: run.name != path.name)
        notebook = nbformat.read(shown, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = self.relink(cell.source, shown.parent)
            for data in (output.get("data", {}) for output in cell.get("outputs", ())):
                if "text/markdown" in data:  # printed by code, which ran in notebooks/
                    data["text/markdown"] = self.relink(data["text/markdown"], self.root / "notebooks")
        name = shown.relative_to(self.root).as_posix()
        note = f"These outputs are from `{name}`." if runs else f"Shown without outputs. `make lab` can run `{name}`."
        if others := [f"[`{run.stem}`]({self.add(run)})" for run in runs if run != shown]:
            note += f" Other runs: {', '.join(others)}."
        heading, _, rest = notebook.cells[0].source.partition("\n")
        notebook.cells[0].source = f"{heading}\n\n```{{note}}\n{note}\n```\n{rest}"
        return nbformat.writes(notebook)


def api_reference() -> str:
    text = "# API reference\n\nThe public names of `mdop_lib`. Its submodules are internal.\n"
    classes = [name for name in mdop_lib.__all__ if isinstance(getattr(mdop_lib, name), type)]
    functions = [name for name in mdop_lib.__all__ if name not in classes]
    for heading, directive, names in [("Functions", "autofunction", functions), ("Classes", "autoclass", classes)]:
        entries = "".join(f".. {directive}:: mdop_lib.{name}\n" for name in names)
        text += f"\n## {heading}\n\n```{{eval-rst}}\n{entries}```\n"
    return text


def gather(root: Path, folder: Path) -> None:
    """Write the site's sources into `folder`. The README is the front page, and sets the order of the manual."""
    sources, readme = Sources(root, folder), root / "README.md"
    mentions = readme.read_text(encoding="utf-8")

    def last_mention(page: Path) -> int:
        place = mentions.rfind(f"docs/{page.name})")
        return place if place >= 0 else len(mentions)

    def pages(*patterns: str) -> list[str]:
        return [sources.add(path) for pattern in patterns for path in sorted(root.glob(pattern))]

    def numbered(notebook: Path) -> str:
        number, title = notebook.name.partition("_")[0], re.sub(r"^# (\d+\. )?", "", title_of(notebook))
        return f"{number}. {title} <{sources.add(notebook)}>" if number.isdigit() else sources.add(notebook)

    menu = {
        "Manual": [sources.add(page) for page in sorted(sorted(root.glob("docs/*.md")), key=last_mention)],
        "Notebooks": [numbered(notebook) for notebook in sorted(root.glob("notebooks/[!.]*.ipynb"))],
        "Results": pages("results/*.md", "results/*/README.md"),
        "Reference": ["/api.md", *pages("data/README.md", "CONTRIBUTING.md")],
    }
    front = folder / sources.add(readme).lstrip("/")
    with front.open("a", encoding="utf-8") as file:
        for caption, names in menu.items():
            file.write("\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *names, "```", ""]))
    sources.write("api.md", api_reference().encode())


def build(site: Path, root: Path) -> int:
    """Returns Sphinx's exit code, which is not 0 after any warning. A failed build leaves the last site as it was."""
    with tempfile.TemporaryDirectory() as scratch:
        sources, html = Path(scratch, "sources"), Path(scratch, "html")
        gather(root, sources)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(HERE), "--doctree-dir", f"{scratch}/doctrees"]
        if failed := build_main([*options, str(sources), str(html)]):
            return failed
        if (site / ".buildinfo").exists():  # Sphinx's mark: only an earlier site is ever deleted
            shutil.rmtree(site)
        shutil.copytree(html, site, dirs_exist_ok=True)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the site goes")
    parser.add_argument("--root", type=Path, default=HERE.parents[1], help="the checkout whose pages are built")
    args = parser.parse_args()
    sys.exit(build(args.folder, args.root.resolve()))
