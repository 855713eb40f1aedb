import ast
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mdop_lib

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]
EXTRAS = {name: wanted for name, wanted in PROJECT["optional-dependencies"].items() if name not in ("all", "dev")}
FOR_DEVELOPERS = {"docs", "test"}
DECLARED = [Requirement(line) for lines in (PROJECT["dependencies"], *EXTRAS.values()) for line in lines]
CONSTRAINTS = [Requirement(line) for line in PYPROJECT["tool"]["uv"]["constraint-dependencies"]]
LOCK = (ROOT / "requirements.lock").read_text()
PINS = [Requirement(line) for line in LOCK.splitlines() if not line.startswith("#")]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize(
    "system, machine", [("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64"), ("win32", "AMD64")]
)
def test_the_lock_pins_everything_that_is_declared(system, machine, python):
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in PINS)
    assert "://" not in LOCK
    place = {"sys_platform": system, "platform_machine": machine, "python_full_version": f"{python}.9"}

    def applying(requirements):
        return [each for each in requirements if not each.marker or each.marker.evaluate(place)]

    pinned = {canonicalize_name(pin.name): str(pin.specifier)[2:] for pin in applying(PINS)}
    for wanted in applying(DECLARED + CONSTRAINTS):
        version = pinned.get(canonicalize_name(wanted.name))
        assert version and version in wanted.specifier, f"{wanted} is not in requirements.lock; run make lock"


def test_all_is_every_extra_for_users_and_dev_adds_the_rest():
    (everything,), (development,) = (PROJECT["optional-dependencies"][name] for name in ("all", "dev"))
    assert Requirement(everything).extras == set(EXTRAS) - FOR_DEVELOPERS
    assert Requirement(development).extras == {"all"} | FOR_DEVELOPERS


def test_the_conda_environment_and_the_citation_are_in_step():
    python, pip, section = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.startswith(f"python{PROJECT['requires-python']}")
    assert (pip, section) == ("pip", {"pip": ["-r requirements.lock", "-e ."]})
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"] == mdop_lib.__version__


def test_hosted_ci_runs_on_each_python_that_the_readme_names():
    oldest, newest = re.search(r"Python 3\.(\d+) to 3\.(\d+)", (ROOT / "README.md").read_text("utf-8")).groups()
    (job,) = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"].values()
    assert job["strategy"]["matrix"]["python"] == [f"3.{minor}" for minor in range(int(oldest), int(newest) + 1)]
    assert job["steps"][-1]["run"] == "bash .ci/run"


def test_every_import_of_the_library_is_declared():
    for_users = [PROJECT["dependencies"], *(EXTRAS[name] for name in EXTRAS.keys() - FOR_DEVELOPERS)]
    declared = {canonicalize_name(Requirement(line).name) for lines in for_users for line in lines}
    declared.add("distributed")  # by dask[distributed]
    nodes = [node for file in (ROOT / "mdop_lib").rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    foreign = {module.split(".")[0] for module in modules} - sys.stdlib_module_names - {"mdop_lib"}
    homes = metadata.packages_distributions()
    assert "pyomo" in foreign
    assert [name for name in foreign if not declared & set(map(canonicalize_name, homes.get(name, ())))] == []


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of what a package is built from."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("mdop_lib", "data"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "LICENSE", ".gitignore", "README.md"):
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Source"]):
        run(*git, *words, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_solves_the_papers_cases(source, tmp_path, route):
    what = f"git+{source.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=source)
        (what,) = tmp_path.glob("mdop_lib-*.whl")
        names = zipfile.ZipFile(what).namelist()
        assert "mdop_lib/py.typed" in names
        assert {"mdop_lib/data/LICENSE", "mdop_lib/data/README.md", "mdop_lib/data/cases/solar.yaml"} <= set(names)
    site = tmp_path / "site"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache", "--python", sys.executable]
    run(sys.executable, "-m", "uv", "pip", "install", *options, "--target", site, what, cwd=tmp_path)
    code = (
        "import json, mdop_lib as m\n"
        "costs = [m.solve(m.load_case(name, days=0.25)).attrs['cost'] for name in ('case1', 'case2')]\n"
        "print(json.dumps([m.__file__, costs]))"
    )
    # With -S the dependencies are found by path, and the checkout's editable install is not.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    file, costs = json.loads(run(sys.executable, "-S", "-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}))
    assert Path(file).is_relative_to(site)
    assert costs == pytest.approx([1285.04, 1033.50], rel=0.0025)
    assert (site / "bin" / "mdop").exists()


def test_a_users_type_checker_sees_every_public_name(tmp_path):
    shutil.copytree(ROOT / "mdop_lib", tmp_path / "site/mdop_lib", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "user").mkdir()
    lines = [f"reveal_type(mdop.{name})" for name in mdop_lib.__all__]
    (tmp_path / "user/script.py").write_text("\n".join(["import mdop_lib as mdop", *lines, "mdop.slove"]))
    # mypy takes what is on an interpreter's path as installed, and reads it only if it has py.typed. This
    # interpreter has no other packages, which would take most of a minute to read.
    venv.create(tmp_path / "bare", symlinks=os.name == "posix")
    python = shutil.which("python", path=sysconfig.get_path("scripts", "venv", {"base": tmp_path / "bare"}))
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "script.py"],
        cwd=tmp_path / "user",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    ).stdout
    signatures = re.findall(r'Revealed type is "(?:def |Overload)\(', checked)
    (error,) = re.findall(r"error: (.*)", checked)
    assert len(signatures) == len(mdop_lib.__all__), checked
    assert 'no attribute "slove"' in error
