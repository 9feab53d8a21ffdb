"""Lay the source folders out as the one package that they install as, for mypy and import-linter.

Usage: link_tree.py DESTINATION, from the checkout. Prints a sed script that turns the paths of the
tree back into the paths of the checkout.
"""

import sys
import tomllib
from pathlib import Path


def main(destination: Path) -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
    folders = project["tool"]["setuptools"]["package-dir"]
    # Longest first, so that fetfit/core/ is rewritten before fetfit/ can match it.
    for package in sorted(folders, key=len, reverse=True):
        installed, folder = package.replace(".", "/"), Path(folders[package])
        for source in [*folder.rglob("*.py"), *folder.rglob("*.pyi")]:
            link = destination / installed / source.relative_to(folder)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(source.resolve())
        print(f"s|^{installed}/|{folder}/|")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
