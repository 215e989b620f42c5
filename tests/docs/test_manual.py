import re
import shlex
import subprocess
import sys

import pytest

from support.common import ROOT, faultpin

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)[1]


def assert_reads_like(printed, shown):
    """The same words, however they are wrapped, and numbers within a few per cent."""
    (words, numbers), (shown_words, shown_numbers) = (
        (parts[::2], list(map(float, parts[1::2])))
        for parts in (re.split(r"(\d+(?:\.\d+)?)", " ".join(text.split())) for text in (printed, shown))
    )
    assert (words, numbers) == (shown_words, pytest.approx(shown_numbers, rel=0.03, abs=0.11))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_readmes_commands_and_then_the_python_example_locate_the_fault_they_simulate(tmp_path):
    runs = [faultpin(*shlex.split(line)[1:], cwd=tmp_path) for line in block(PAGES[0], "sh").splitlines()]
    assert [run.returncode for run in runs] == [0, 0, 0, 0]
    assert float(re.search(r"BG fault ([\d.]+) km", runs[2].stdout)[1]) == pytest.approx(26, abs=0.5)
    assert_reads_like(runs[2].stdout, block(PAGES[0], "text"))
    assert "BG fault" in (tmp_path / "fault.html").read_text()
    code = block(ROOT / "docs" / "python.md", "python")
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_reads_like(done.stdout, block(ROOT / "docs" / "python.md", "text"))


def test_the_two_ended_example_prints_what_its_page_shows(tmp_path):
    page = ROOT / "docs" / "locate.md"
    (tmp_path / "line.toml").write_text(block(page, "toml"))
    _, *runs = (faultpin(*shlex.split(line)[1:], cwd=tmp_path) for line in block(page, "sh").splitlines())
    shown = re.findall(r"```text\n(records/.*?)```", page.read_text(), re.DOTALL)
    for run, text in zip(runs, shown, strict=True):
        assert_reads_like(run.stdout, text)
