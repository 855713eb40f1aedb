import json
import re
import shutil
import signal
import sys
from pathlib import Path

import nbformat
import pytest

from mdop_lib.paper import run_papermill

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "notebooks").glob("*.ipynb"))
EXECUTED = sorted((ROOT / "results").rglob("*.ipynb"))


def named(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


@named(SOURCES)
def test_a_source_notebook_is_clean(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert not outputs(notebook)
    assert not any(cell.get("execution_count") for cell in notebook.cells)


@named(SOURCES + EXECUTED)
def test_links_lead_somewhere(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!\w+:)([\w./-]+\.\w+)(?:#[\w-]*)?\)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []


@named(SOURCES)
def test_a_notebook_runs_alone_with_its_defaults(path, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    for folder in ("notebooks", "results"):
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "results/claims.md", tmp_path / "results")
    executed = run_papermill.execute(Path(shutil.copy(path, tmp_path / "notebooks")), tmp_path / "out.ipynb", {})
    assert all(cell.execution_count for cell in executed.cells if cell.cell_type == "code")
    assert any("data" in output for output in outputs(executed))
    assert [file.name for file in (tmp_path / "results").iterdir()] == ["claims.md"]


@named(EXECUTED)
def test_a_committed_notebook_says_where_it_ran_and_names_no_machine_path(path):
    notebook = nbformat.read(path, 4)
    assert all(word in notebook.cells[-1].source for word in ("Hardware", "highspy", "clarabel"))
    assert outputs(notebook) and not any(output.output_type == "error" for output in outputs(notebook))
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
    assert not re.findall(r"(?<![\w./])/(?:home|root|Users|tmp|work|opt|var)/\S*", json.dumps(notebook))


@pytest.fixture
def tiny(tmp_path):
    def write(code):
        declared = "flag = True\ngap = 0.1\ndays = [1]\nname = 'a'\nout = None"
        cells = [nbformat.v4.new_code_cell(declared, metadata={"tags": ["parameters"]})]
        cells += [nbformat.v4.new_markdown_cell("[itself](tiny.ipynb)"), nbformat.v4.new_code_cell(code)]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "tiny.ipynb")
        return [str(tmp_path / "tiny.ipynb"), str(tmp_path / "raw.ipynb")]

    return write


def test_values_are_read_as_dvc_writes_them(tiny):
    words = ["--flag", "false", "--gap", "1e-05", "--days", "3", "--name", "2016-01-01", "--out", "../results"]
    expected = {"flag": False, "gap": 1e-5, "days": [3], "name": "2016-01-01", "out": "../results"}
    assert run_papermill.parameters(Path(tiny("")[0]), words) == expected


@pytest.mark.parametrize(
    ("words", "message"), [(["--dayz", "3"], "no parameter --dayz"), (["--gap"], "give it one"), (["3"], "it takes")]
)
def test_a_wrong_parameter_is_refused(tiny, capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        run_papermill.main(tiny("") + words)
    assert message in capsys.readouterr().err


def test_the_kernel_is_this_python_and_the_published_copy_has_no_paths(tiny, tmp_path, monkeypatch):
    other = tmp_path / "jupyter" / "kernels" / "python3"
    other.mkdir(parents=True)
    (other / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "Other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    code = f"import sys, warnings\nprint(sys.executable == {sys.executable!r}, sys.executable)\nwarnings.warn('shed')"
    run_papermill.main([*tiny(code), "--publish", str(tmp_path / "kept" / "copy.ipynb")])
    copy = nbformat.read(tmp_path / "kept" / "copy.ipynb", 4)
    streams = {name: "".join(o.text for o in outputs(copy) if o.name == name) for name in ("stdout", "stderr")}
    assert streams["stdout"].startswith("True .venv/")
    assert streams["stderr"].startswith("UserWarning: shed")
    assert "[itself](../tiny.ipynb)" in [cell.source for cell in copy.cells]
    assert str(tmp_path) not in json.dumps(copy)


def test_a_failing_notebook_fails_the_command_and_publishes_nothing(tiny, tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        run_papermill.main([*tiny("1 / 0"), "--publish", str(tmp_path / "copy.ipynb")])
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert not (tmp_path / "copy.ipynb").exists()


def test_a_kernel_is_not_interrupted_at_its_shutdown(tiny, monkeypatch):
    signals = []

    async def note(_, number):
        signals.append(number)

    monkeypatch.setattr("jupyter_client.manager.KernelManager._async_signal_kernel", note)
    run_papermill.main(tiny("1"))
    assert signal.SIGINT not in signals
