import json

from typer.testing import CliRunner

from corrwire.cli import app
from party.source_options import SourceOptions
from party.sources.description import describe_source

TEXT = "Gauges\nday;site;[red]x\n13.03.2024;a;1,5\n14.03.2024;b;NA\n15.03.2024;c;2,5\n"


def describe(*arguments):
    result = CliRunner().invoke(app, ["describe", *arguments], input=TEXT)
    assert result.exit_code == 0
    return result.stdout


def test_json_says_what_was_detected():
    found = json.loads(describe("-", "--key", "day", "--json"))
    detected = {"separator": ";", "header": "line 2", "decimal mark": ",", "date order": "dmy"}
    assert found["detected"].items() >= detected.items()
    assert (found["rows"], found["unused"]) == (3, ["site"])
    assert found["key"]["greatest"] == "2024-03-15T00:00:00Z"
    assert found["columns"] == [
        {"name": "[red]x", "missing": 1, "least": 1.5, "mean": 2.0, "greatest": 2.5}
    ]


def test_names_stay_text_and_an_endless_source_ends():
    assert "[red]x" in describe("-")
    assert "endless" in describe("synthetic:gaussian")


def test_describe_names_the_option_that_reads_a_key_as_a_time(tmp_path):
    path = tmp_path / "a.csv"
    for first, option in ((1_700_000_000, "--epoch s"), (20240101, "--date-order ymd"), (1, None)):
        path.write_text(f"t,x\n{first},1.5\n{first + 1},2.5\n")
        detected = describe_source(str(path), SourceOptions.build(key="t"))["detected"]
        assert detected.get("to read the key as a time") == option
