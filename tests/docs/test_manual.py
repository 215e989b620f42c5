import re
import shlex
import subprocess
import sys

import pytest

from support.common import ROOT, faultpin

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)[1]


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


def test_the_readmes_commands_locate_the_fault_they_simulate(tmp_path):
    runs = [faultpin(*shlex.split(line)[1:], cwd=tmp_path) for line in block(PAGES[0], "sh").splitlines()]
    assert [run.returncode for run in runs] == [0, 0, 0, 0]
    assert float(re.search(r"BG fault ([\d.]+) km", runs[2].stdout)[1]) == pytest.approx(26, abs=0.5)
    assert "BG fault" in (tmp_path / "fault.html").read_text()


def test_the_python_example_runs(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    faultpin("simulate", "--site", "examples/sites/radial27.toml", "--out", "records", cwd=tmp_path)
    code = block(ROOT / "docs" / "python.md", "python")
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert re.fullmatch(r"fault [ABCG]+ [\d.]+ \([\d.]+, [\d.]+\)\n", done.stdout), done.stderr
