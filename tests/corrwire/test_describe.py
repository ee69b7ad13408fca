import json

from typer.testing import CliRunner

from corrwire.cli import app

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
