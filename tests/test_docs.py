"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")])
# Other spellings of the two languages, by which a block would escape being run.
MISSPELT = {"py", "python3", "pycon", "bash", "shell", "zsh"}
HUNG = 600  # seconds


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def blocks(page, language):
    fences = [token for token in tokens(page) if token.type == "fence"]
    return [fence for fence in fences if fence.info.lower().split()[:1] == [language]]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def run(command, folder):
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=HUNG
    )
    assert done.returncode == 0, f"{done.stdout[-3000:]}\n{done.stderr[-3000:]}"


def run_python(page, folder):
    """As one script in a process of its own, with the page's line numbers."""
    lines = []
    for block in blocks(page, "python"):
        lines += [""] * (block.map[0] + 1 - len(lines)) + block.content.splitlines()
    script = folder / f"page-{page.stem}.py"
    script.write_text("\n".join(lines) + "\n", "utf-8")
    run([sys.executable, script], folder)


def run_shell(page):
    for block in blocks(page, "sh"):
        run(["bash", "-e", "-o", "pipefail", "-c", block.content], ROOT)


def anchors(page):
    """The headings, as GitHub spells them in an address."""
    parsed = tokens(page)
    titles = [text.content for tag, text in zip(parsed, parsed[1:]) if tag.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(page):
    inline = [child for token in tokens(page) for child in token.children or ()]
    broken = []
    for address in filter(None, (t.attrGet("href") or t.attrGet("src") for t in inline)):
        parts = urlsplit(address)
        target = page.parent / unquote(parts.path) if parts.path else page
        to_heading = parts.fragment and target.suffix == ".md"
        if not parts.scheme and (
            not target.exists() or (to_heading and unquote(parts.fragment) not in anchors(target))
        ):
            broken.append(address)
    return broken


@pytest.mark.slow
@each([page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(page, tmp_path):
    run_python(page, tmp_path)


@pytest.mark.slow
@each([page for page in PAGES if blocks(page, "sh")])
def test_shell_blocks_run(page):
    run_shell(page)


@each(PAGES)
def test_links_resolve(page):
    assert broken_links(page) == []


@each(PAGES)
def test_no_block_escapes_by_its_label(page):
    assert [language for language in MISSPELT if blocks(page, language)] == []


def test_the_options_page_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_options.py"))["page"]()
    written = (ROOT / "docs" / "options.md").read_text("utf-8")
    assert written == expected, "Run: python docs/make_options.py"


def test_a_faulty_page_is_noticed(tmp_path):
    page = tmp_path / "faulty.md"
    page.write_text(
        "# A `good` title\n```python\nzero = 0\n```\n\n```python\n1 / zero\n```\n"
        "```sh\nfalse | cat\ntrue\n```\n"
        "[a](#a-good-title) [b](faulty.md#gone) ![c](gone.png) [d](https://example.org)\n"
    )
    with pytest.raises(AssertionError, match=r"(?s)line 7.*ZeroDivisionError"):
        run_python(page, tmp_path)
    with pytest.raises(AssertionError):
        run_shell(page)
    assert broken_links(page) == ["faulty.md#gone", "gone.png"]
