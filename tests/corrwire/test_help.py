import re
import shlex
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import corrwire
from corrwire.cli import app
from tests.corrwire.terminal import piped

COMMANDS = get_command(app).commands
ROOT = Path(__file__).parents[2]


def python(code, *arguments, **keywords):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, **keywords)


def test_the_version_is_the_package_s():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert piped("--version").stdout == f"corrwire {version}\n"
    assert corrwire.__version__ == version


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_every_option_in_plain_words_and_its_examples_parse(name):
    command, text = COMMANDS[name], piped(name, "--help").stdout
    assert not re.search(r"<\w|None|Workers|Settings", text)
    assert max(map(len, text.splitlines())) <= 80
    for option in command.params:
        assert option.param_type_name == "argument" or re.search(rf"{option.opts[0]}\b", text)
    examples = re.findall(rf"^  corrwire {name}(.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        assert not command.make_context(name, shlex.split(example)).args


def test_common_options_come_first_and_the_paper_s_last():
    text = piped("encode", "--help").stdout
    marks = ["Common options", "  --key", "  --bytes", "  --seed", "paper's schemes:", "  --rounds"]
    assert sorted(marks, key=text.index) == marks


@pytest.mark.parametrize(
    ("words", "offered"),
    [("est", "estimate"), ("encode --colu", "--columns"), ("encode --link sig", "sigfox")],
)
def test_a_shell_can_complete(words, offered):
    environment = {"_CORRWIRE_COMPLETE": "complete_bash", "COMP_WORDS": f"corrwire {words}"}
    environment["COMP_CWORD"] = str(len(words.split()))
    assert piped(env=environment, prog_name="corrwire").stdout.split() == [offered]


def test_an_unquoted_glob_gets_its_pattern_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = ["day-1.csv", "day-2.csv", "day-10.csv"]
    for part in parts:
        Path(part).write_text("a\n1\n2\n4\n")
    for command in (["encode", "-o", "m.bin"], ["describe"], ["plan"], ["bob"]):
        said = piped(*command, *parts)
        assert said.exit_code == 2 and "in quotes, as in 'day-*.csv'" in said.stderr
    assert "unexpected extra" in piped("describe", parts[0], "temp").stderr
    assert piped("encode", "day-*.csv", "-o", "m.bin").exit_code == 0
    with pytest.raises(corrwire.CorrwireError, match=r"as in 'day-\*.csv'"):
        piped("estimate", *parts, "m.bin")


def test_a_percentage_gets_its_share_back():
    with pytest.raises(corrwire.CorrwireError, match=r"--confidence 0\.95$"):
        piped("estimate", "t.csv", "m.bin", "--confidence", 95)


def test_the_theory_needs_no_import_of_its_own():
    assert (
        python("import corrwire; print(corrwire.theory.max_moments(1).mean)").stdout[:5] == "0.564"
    )


INTERRUPTING = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Finder:
    def find_spec(self, name, *_):
        if name == module:
            signal.raise_signal(signal.SIGINT)
module = sys.argv.pop(1)
sys.meta_path.insert(0, Finder())
from corrwire.cli import main
main()
"""


@pytest.mark.long_after_first
@pytest.mark.parametrize("module", ["typer", "numpy.linalg", "alice.encoding"])
def test_ctrl_c_while_loading_leaves_no_traceback(module, tmp_path):
    done = python(INTERRUPTING, module, "encode", "-", "-o", tmp_path / "m.bin", input="a\n1\n2\n")
    assert done.returncode in (130, -signal.SIGINT) and not done.stderr.strip()
