import os
import re
import shlex
import sys
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from corrwire.cli import app
from tests.docs import readme

ROOT = readme.README.parent
PAGES = [readme.README, *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = get_command(app).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.long
def test_the_readme_s_examples_give_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("vega").symlink_to(distribution("vega_datasets").locate_file(""))
    # The command must be this checkout's, whichever one is installed.
    (command := tmp_path / "bin" / "corrwire").parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m corrwire "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv("PATH", str(command.parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert readme.check(download=False) == 2
    truth = pd.read_csv("alice.csv")["temp"].corr(pd.read_csv("bob.csv")["temp"])
    assert f"{truth:.6f}" in readme.README.read_text("utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"


@each_page
def test_every_command_flag_and_module_exists(page):
    text = "".join(text for language, text in readme.blocks(page) if language == "sh")
    for name, rest in re.findall(r"(?:^|do )corrwire +(\w+)(.*)", text.replace("\\\n", ""), re.M):
        words = shlex.split(re.split(r";| &$", rest.replace("$seed", "1"))[0], comments=True)
        assert not COMMANDS[name].make_context(name, words).args
    for module in re.findall(r"python -m ([\w.]+)", page.read_text("utf-8")):
        path = ROOT / module.replace(".", "/")
        assert path.is_dir() or path.with_suffix(".py").exists(), module
    packages = "alice|bob|party|protocol|tests|benchmarks"
    for path in re.findall(rf"`((?:{packages})/[\w./-]*)`", prose(page)):
        assert (ROOT / path).exists(), path


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    options = (p for c in COMMANDS.values() for p in c.params if p.param_type_name == "option")
    absent = {o.opts[0] for o in options if not any(re.search(rf"{f}\b", manual) for f in o.opts)}
    assert not absent
