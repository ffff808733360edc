"""Remake the pictures in docs/images: ``python docs/figures/make.py``, or name some pages after it."""

import contextlib
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent
SCRIPTS = [*HERE.glob("*.py"), *(HERE.parents[1] / "examples").glob("*.py")]


def main(pages):
    scripts = {path.stem: path for path in sorted(SCRIPTS) if path.stem != "make"}
    if unknown := set(pages) - set(scripts):
        sys.exit(f"No script draws {', '.join(sorted(unknown))}. Choose from {', '.join(scripts)}.")
    plt.switch_backend("agg")
    for page in pages or scripts:
        print(f"Drawing {page}")
        with contextlib.chdir(HERE.parent / "images"), plt.rc_context({"savefig.dpi": 80}):
            runpy.run_path(str(scripts[page]), run_name="__main__")
        plt.close("all")


if __name__ == "__main__":
    main(sys.argv[1:])
