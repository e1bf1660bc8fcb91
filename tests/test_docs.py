"""The manual's examples run as they stand, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import fleetpv

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def examples(fleet, tmp_path_factory):
    """The folder that every page starts in: a simulated fleet's files, and a store of them that has had one run."""
    folder = tmp_path_factory.mktemp("examples")
    fleetpv.ingest(folder / "store", **fleet.write(folder))
    fleetpv.run(folder / "store", at="2025-04-10T06:00")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, examples, cli, tmp_path, monkeypatch):
    text, names = page.read_text(), {}
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "here"))
    for language, file, body in BLOCK.findall(text):
        if file:
            Path(file).write_text(body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "sh":
            for program, *arguments in filter(None, map(_words, body.replace("\\\n", " ").splitlines())):
                assert program == "fleetpv", f"fence other commands as text: {program}"
                outcome = cli(*arguments)
                assert outcome.status == 0, f"{arguments}: {outcome.err}"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in _anchors(linked), f"{target}#{anchor}"


def _words(line):
    return shlex.split(line, comments=True)


def _anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
