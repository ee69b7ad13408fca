import json
import subprocess
import sys

import numpy as np
import pytest

import corrwire
from tests.corrwire.terminal import piped as run

NAME = "[bold]x\x1b[2J"


def process(*arguments, **keywords):
    command = [sys.executable, "-m", "corrwire", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, **keywords)


@pytest.fixture
def table(tmp_path):
    x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    values = np.column_stack([x, np.roll(x, 3) + noise])
    np.savetxt(tmp_path / "t.csv", values, delimiter=",", header=f"{NAME},y", comments="")
    return tmp_path / "t.csv"


def test_encode_inspect_and_estimate_agree_with_python(table, tmp_path):
    message = tmp_path / "m.bin"
    said = run("encode", table, "-o", message, "--columns", "y", "--bits", 808, "--seed", 3)
    assert "101 bytes = 808 bits" in said.stdout
    assert message.read_bytes() == corrwire.encode(table, columns=["y"], bits=808, seed=3)
    expected = corrwire.estimate(table, message.read_bytes()).to_dict()
    assert json.loads(run("estimate", table, message, "--json").stdout) == expected
    assert json.loads(run("inspect", message, "--json").stdout)["bits"] == expected["bits"]
    assert "trellis" in run("inspect", message).stdout


@pytest.mark.long
def test_the_table_shows_lags_pools_and_names_as_text(table, tmp_path):
    messages = [tmp_path / f"{seed}.bin" for seed in (1, 2)]
    for seed, message in enumerate(messages):
        run("encode", table, "-o", message, "--columns", "y", "--effort", "low", "--seed", seed)
    plot = tmp_path / "lags.png"
    shown = run(
        "estimate", table, *messages, "--max-lag", 9, "--plot", plot, env={"COLUMNS": "150"}
    )
    assert "[bold]x\\x1b[2J" in shown.stdout and "\x1b" not in shown.stdout
    assert " -3 " in shown.stdout and "2 messages" in shown.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_source_or_a_message_may_be_piped(table):
    message = process("encode", "-", "-o", "-", "--effort", "low", input=table.read_bytes()).stdout
    assert message == corrwire.encode(table, effort="low")
    assert json.loads(run("estimate", table, "-", "--json", input=message).stdout)["rows"] == 2000


def test_a_mistake_is_one_line_and_leaves_the_output_alone(table, tmp_path):
    (tmp_path / "m.bin").write_bytes(b"earlier")
    done = process("encode", table, "-o", tmp_path / "m.bin", "--columns", "nope", text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.count("\n") == 1 and "nope" in done.stderr
    assert (tmp_path / "m.bin").read_bytes() == b"earlier"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("encode", "t.csv", "-o", "t.csv"), "overwritten"),
        (("encode", "t.csv", "-o", "nowhere/m.bin"), "folder that exists"),
        (("estimate", "t.csv", "absent.bin"), "cannot read the message"),
        (("estimate", "-", "-"), "not both"),
        (("inspect", "t.csv"), "not a message"),
    ],
)
def test_file_mistakes(table, monkeypatch, arguments, cause):
    monkeypatch.chdir(table.parent)
    with pytest.raises(corrwire.CorrwireError, match=cause):
        run(*arguments)


def test_plan_shows_the_links():
    planned = json.loads(run("plan", "--rows", 10**6, "--columns", 1, "--json").stdout)
    ideal = (2 * 2720 * np.log(2)) ** -0.5
    assert ideal < planned["standard_error"]["0"] == planned["links"]["iridium"] < 1.07 * ideal
    assert "too few bytes" in run("plan", "--rows", 1000, "--columns", 30).stdout


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "corrwire", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported and "estimate" in done.stdout
    assert not imported & {"numpy", "scipy", "pyarrow", "fastapi"}


def test_the_terminal_shows_the_filters_the_delay_the_fit_and_the_chance(table, tmp_path):
    message = tmp_path / "m.bin"
    filters = "--rate", 200, "--bandpass", "..80", "--focus", "10..1900", "--whiten"
    run("encode", table, "--columns", NAME, "-o", message, "--effort", "low", "--fit", *filters)
    asked = "estimate", table, message, "--columns", "y", "--max-lag", 5
    shown, result = run(*asked).stdout, json.loads(run(*asked, "--json").stdout)
    done = "whiten, bandpass ..80 Hz, focus 10..1900, rate 200 Hz"
    assert done in shown and done in run("inspect", message).stdout
    for text in (
        f"{1000 * result['delay'][0][0]:.2f} ms",
        f"{result['rmse'][0][0]:.3f}",
        "< 0.0001",
    ):
        assert text in shown
