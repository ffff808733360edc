"""The manual's code runs without a warning, and prints what the manual says that it prints."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

# A ```text block straight after a ```python block is its output. A block marked ```py is not run.
BLOCK = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+\.\d+")


@pytest.fixture(autouse=True)
def headless_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def read(page):
    return page.read_text(encoding="utf-8")


def assert_same_output(printed, shown):
    """Another machine may round a last digit the other way."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for ours, theirs in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(theirs.partition(".")[2])
        assert float(ours) == pytest.approx(float(theirs), rel=1e-4, abs=1.5 * last_digit)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(read(page))], ids=lambda page: page.stem)
def test_page_runs_and_prints_what_it_shows(page, capsys):
    text, namespace = read(page), {"__name__": __name__}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start("code"))  # so that a traceback has the page's line numbers
        exec(compile(padding + block["code"], str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if block["output"]:
            assert_same_output(printed, block["output"])


def test_readme_shows_a_summary_that_is_checked():
    assert "Approximate significance of smooth terms" in BLOCK.search(read(ROOT / "README.md"))["output"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_example_saves_the_pictures_that_the_manual_shows(example, tmp_path, capsys):
    runpy.run_path(str(example), run_name="__main__")
    shown = {name for page in PAGES for name in re.findall(rf"images/({example.stem}-\w+\.png)", read(page))}
    assert {path.name for path in tmp_path.glob("*.png")} == shown
    assert "Deviance explained" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", read(page), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
