"""Remake the pictures in docs/images: ``python docs/figures/make.py``, or name some pages after it."""

import contextlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent
SCRIPTS = {path.stem: path for path in [*HERE.glob("*.py"), *(HERE.parents[1] / "examples").glob("*.py")]}
del SCRIPTS["make"]

# On these pages, a picture that directly follows a block of code, or its output, is that block's last figure.
DRAWN_BY_THEIR_OWN_CODE = ("tutorial", "insurance", "trial")
BLOCK = re.compile(r"```python\n(?P<code>[^`]*)```\n(?:\n```text\n[^`]*```\n)?(?:\n!\[.*\]\(images/(?P<picture>.*)\))?")


def run_page(page):
    namespace = {}
    for block in BLOCK.finditer((HERE.parent / f"{page}.md").read_text(encoding="utf-8")):
        exec(block["code"], namespace)
        if block["picture"]:
            plt.savefig(block["picture"])


def main(pages):
    known = sorted({*SCRIPTS, *DRAWN_BY_THEIR_OWN_CODE})
    if unknown := set(pages) - set(known):
        sys.exit(f"No script draws {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    plt.switch_backend("agg")
    for page in pages or known:
        print(f"Drawing {page}")
        with contextlib.chdir(HERE.parent / "images"), plt.rc_context({"savefig.dpi": 80}):
            if page in SCRIPTS:
                runpy.run_path(str(SCRIPTS[page]), run_name="__main__")
            if page in DRAWN_BY_THEIR_OWN_CODE:
                run_page(page)
        plt.close("all")


if __name__ == "__main__":
    main(sys.argv[1:])
