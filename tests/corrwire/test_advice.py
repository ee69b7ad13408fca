import json

import numpy as np
import pytest

from tests.corrwire.terminal import on_terminal, pasted, piped

ROWS = 600
HOURS = np.datetime64("2024-01-30T00") + np.arange(ROWS)
QUICK = ("--effort", "low")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, labels, data=("temp",), seed=0):
    values = np.random.default_rng(seed).standard_normal((len(data), ROWS)).round(3)
    columns = labels | dict(zip(data, values, strict=True))
    lines = [[f'"{name}"' for name in columns], *zip(*columns.values(), strict=True)]
    with open(name, "w") as file:
        file.writelines(",".join(map(str, line)) + "\n" for line in lines)
    return name


def calendar():
    units = ("year", "month", "day", "hour")
    return {unit: [getattr(hour, unit) for hour in HOURS.tolist()] for unit in units}


def encode(source, *options, **keywords):
    return on_terminal("encode", source, "-o", "m.bin", *QUICK, *options, **keywords)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("labels", "advised"),
    [
        ({"when": HOURS.astype("M8[s]")}, ["--key", "when"]),
        ({"the day": HOURS[0].astype("M8[D]") + np.arange(ROWS)}, ["--key", "the day"]),
        ({"n": np.arange(ROWS)}, ["--key", "n"]),
        ({"timestamp": 1_700_000_000 + 60 * np.arange(ROWS)}, ["--key", "timestamp"]),
        (
            {"No": np.arange(ROWS)} | calendar(),
            ["--key", "year,month,day,hour", "--columns", "temp"],
        ),
        (
            {"when": np.sort([*HOURS[1:], HOURS[9]]).astype("M8[s]")},
            ["--key", "when", "--duplicates", "mean"],
        ),
        (
            {
                "site": np.repeat(["old mill", "pier"], ROWS // 2),
                "when": np.tile(HOURS[::2], 2).astype("M8[s]"),
            },
            ["--key", "when", "--where", "site=old mill"],
        ),
        # Fractions make a poor key, and a time that often repeats makes none.
        ({"time": np.arange(ROWS) / 8}, ["--columns", "temp"]),
        ({"when": HOURS.astype("M8[D]"), "n": np.arange(ROWS)}, ["--key", "n"]),
    ],
)
def test_advice_on_rows_can_be_pasted_on_both_sides_and_then_ends(labels, advised):
    source = write("t.csv", labels)
    assert pasted(encode(source))[0] == advised
    assert pasted(on_terminal("estimate", source, "m.bin"))[0] == advised
    assert encode(source, *advised).stderr == ""
    answer = on_terminal("estimate", source, "m.bin", *advised)
    assert answer.stderr == "" and answer.stdout.count("temp") == 1


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ({}, ()),
        ({"when": HOURS.astype("M8[D]")}, ()),
        ({"when": HOURS.astype("M8[s]")}, ("--from", 10)),
        ({"when": HOURS.astype("M8[s]")}, ("--diff",)),
        ({"n": np.arange(ROWS)}, ("--columns", "n")),
    ],
)
def test_a_run_that_needs_no_advice_gets_none(labels, options):
    assert encode(write("t.csv", labels), *options).stderr == ""


def test_a_reading_that_only_rises_is_still_data():
    said = encode(write("t.csv", {"energy": np.arange(ROWS) ** 2}))
    assert pasted(said) == [["--alice-columns", "energy,temp"]]


def test_advice_changes_neither_the_message_nor_what_a_program_sees(tmp_path):
    source = write("t.csv", {"n": np.arange(ROWS)}, "abcdefgh")
    said = encode("-", input=(tmp_path / source).read_text())
    assert "--key n" in said.stderr
    quiet = piped("encode", source, "-o", "quiet.bin", *QUICK)
    assert (quiet.stdout, quiet.stderr) == (said.stdout, "")
    assert (tmp_path / "quiet.bin").read_bytes() == (tmp_path / "m.bin").read_bytes()
    assert encode(source, "--json").stderr == ""
    assert piped("estimate", source, "m.bin").stderr == ""
    assert on_terminal("estimate", source, "m.bin", "--json").stderr == ""


@pytest.mark.long
def test_the_advised_bytes_give_the_error_that_is_promised():
    source = write("t.csv", {}, "abcd")
    more, names = pasted(encode(source, "--bytes", 60))
    assert "--columns" in (bob := on_terminal("estimate", source, "m.bin")).stderr
    assert int(pasted(bob)[0][1]) == pytest.approx(int(more[1]), rel=0.05)
    assert "--alice-columns" in bob.stderr
    assert pasted(encode(source, *more)) == [names]
    assert on_terminal("estimate", source, "m.bin", *names).stderr == ""
    unrelated = write("bob.csv", {}, seed=1)
    errors = json.loads(piped("estimate", unrelated, "m.bin", "--json").stdout)["standard_error"]
    assert 0.015 < np.max(errors) < 0.022


@pytest.mark.parametrize("data", [["wind speed", "it's $HOME"], ["a,b", "-c", "d"]])
def test_awkward_names_survive_the_paste(data):
    source = write("t.csv", {}, data)
    names = pasted(encode(source))[-1]
    answer = json.loads(piped("estimate", source, "m.bin", "--json", *names).stdout)
    assert answer["alice_columns"] == data
