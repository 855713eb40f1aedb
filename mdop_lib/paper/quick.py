"""Run the paper's pipeline and the studies on short horizons, in a copy of the checkout, so that results/ stays."""

import argparse
import contextlib
import os
import shutil
import sys
from pathlib import Path

import yaml

from mdop_lib.errors import InputError, require

FOLDERS = ("data/cases", "mdop_lib", "notebooks")
FILES = ("dvc.yaml", "studies/dvc.yaml", ".dvcignore", "requirements.lock")
MARK = ".quick"
CONFIG = "[core]\n    no_scm = true\n    analytics = false\n    check_update = false\n"


def prepare(root: Path, copy: Path) -> None:
    """Make `copy` a DVC project of its own, with the `quick` parameters. Its outputs stay, so that DVC can skip."""
    if not (root / "dvc.yaml").is_file():
        raise InputError(f"{root}: has no dvc.yaml; run this from the top of the mdop checkout")
    if copy.exists() and not (copy / MARK).exists() and (copy.is_file() or any(copy.iterdir())):
        raise InputError(f"{copy}: holds other files, which a quick run would overwrite; name a new folder")
    (copy / ".dvc").mkdir(parents=True, exist_ok=True)
    (copy / MARK).touch()
    (copy / ".dvc" / "config").write_text(CONFIG)
    for name in FOLDERS:
        shutil.rmtree(copy / name, ignore_errors=True)
        shutil.copytree(root / name, copy / name)
    for name in FILES:
        (copy / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(root / name, copy / name)
    params = yaml.safe_load((root / "params.yaml").read_text(encoding="utf-8"))
    for section, values in params.pop("quick").items():
        params[section] |= values
    (copy / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False), encoding="utf-8")


def variables() -> dict[str, str]:
    """An environment in which the stages' `python` is this one."""
    return os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further arguments go to `dvc repro`.")
    parser.add_argument("folder", type=Path)
    args, rest = parser.parse_known_args()
    try:
        prepare(Path.cwd(), args.folder)
    except InputError as error:
        parser.exit(2, f"{error}\n")
    # DVC runs in this process. A killed child would hold DVC's lock until the system got round to reaping it.
    os.environ.update(variables())
    with contextlib.chdir(args.folder):
        for pipeline in ("studies/dvc.yaml", "dvc.yaml"):  # the page of claims quotes the studies
            if code := require("dvc.cli", "notebooks").main(["repro", pipeline, *rest]):
                parser.exit(code)
    print(f"The tables, figures and notebooks are in {args.folder / 'results'}")


if __name__ == "__main__":
    main()
