"""When Bob's own rows are filled in or corrected, their windows are answered again."""

import os

import numpy as np
import pandas as pd
import pytest

import bob.service.answering
import bob.service.corrections
import corrwire
from protocol.errors import MismatchError
from protocol.wire.rows import Window
from tests.services.events import uplink
from tests.services.rig import (
    answered,
    eventually,
    failing,
    message_for,
    results,
    senders,
    write_csv,
)
from tests.stations import FIRST_DAY, ROWS, day, frame_of, weather

HERS, HIS = weather(1), weather(2).round({"temp": 2})[: 4 * ROWS + 10]
FRAMES = [frame_of(HERS, number, fit=True) for number in range(4)]


@pytest.fixture
def looks(monkeypatch):
    """Makes Bob look at his file without a pause, and lists the looks that he has finished."""
    kind, finished = bob.service.corrections.Corrections, []
    real = kind._look
    monkeypatch.setattr(bob.service.corrections, "_LEAST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(bob.service.corrections, "_PAUSE_FACTOR", 0)
    monkeypatch.setattr(kind, "_look", lambda self: finished.append(real(self)))
    return finished


def after_more(looks):
    count = len(looks)
    eventually(lambda: len(looks) > count + 2)


def replace_file(site, rows):
    rows.to_csv(site.folder / "next.csv", index=False)
    os.replace(site.folder / "next.csv", site.bob_file)


def started(site, rows, count=4, **options):
    replace_file(site, rows)
    client = site.bob(key="time", **options)
    for frame in FRAMES:
        uplink(client, "ab", frame)
    answered(client, count)
    return client


def by_day(client):
    found = results(client)
    days = {result["window"]["index"] - FIRST_DAY: result for result in found}
    assert len(days) == len(found)
    return days


def is_answered_from(client, rows):
    days = by_day(client)
    return len(days) == 4 and all(
        np.allclose(days[number][name], getattr(expected, name), atol=1e-9)
        for number, expected in enumerate(corrwire.estimate(rows, f, key="time") for f in FRAMES)
        for name in ("correlation", "mean_difference")
    )


@pytest.mark.long_after_first
@pytest.mark.parametrize("how", ["rewritten", "appended", "while stopped", "not followed"])
def test_days_that_he_lacked_get_their_whole_answers_and_count_once(site, looks, how):
    lacking = HIS[ROWS : 2 * ROWS + 100]
    options = {"follow": False} if how == "not followed" else {}
    client = started(site, HIS.drop(lacking.index), 3, **options)
    before = by_day(client)
    assert senders(client)["ab"]["refused"] == 1 and before[2]["overlap"] == [[44]]
    if how == "while stopped":
        site.bob("synthetic:gaussian")
    if how == "appended":
        lacking.to_csv(site.bob_file, index=False, header=False, mode="a")
    else:
        replace_file(site, HIS)
    if how == "while stopped":
        client = site.bob(key="time")
    eventually(lambda: len(by_day(client)) == 4 and by_day(client)[2]["overlap"] == [[ROWS]])
    after = by_day(client)
    assert is_answered_from(client, HIS) and (after[0], after[3]) == (before[0], before[3])
    station = senders(client)["ab"]
    assert (station["messages"], station["refused"], station["missed_windows"]) == (4, 0, 0)
    assert client.get(f"/v1/estimates/{before[2]['id']}").json() == before[2]
    assert (
        client.post("/v1/estimates", content=FRAMES[2], headers={"Corrwire-Sender": "ab"}).json()
        == after[2]
    )


@pytest.mark.long
def test_changed_and_deleted_rows_count_and_so_does_changing_them_back(site, looks):
    client = started(site, HIS)
    corrected = HIS.drop(day(HIS, 2).index[50:70])
    corrected.loc[day(HIS, 1).index, "temp"] += 2
    for rows in (corrected, HIS):
        replace_file(site, rows)
        eventually(lambda rows=rows: is_answered_from(client, rows))


@pytest.mark.long
@pytest.mark.parametrize("follow", [None, False])
def test_rows_that_were_rotated_away_or_are_read_otherwise_are_no_correction(site, looks, follow):
    client = started(site, HIS.assign(other=-HIS.temp), columns="temp", follow=follow)
    before = results(client)
    replace_file(site, HIS.assign(other=-HIS.temp)[ROWS + 70 :])
    after_more(looks)
    assert results(client) == before
    client = site.bob(key="time", columns="other", follow=follow)
    after_more(looks)
    assert results(client) == before


@pytest.mark.long
def test_late_rows_in_a_newer_file_are_laid_over_the_rotated_ones(site, looks):
    lacking = day(HIS, 1)[40:90]
    client = started(site, HIS.drop(lacking.index))
    site.bob_file.rename(site.folder / "y.csv.1")
    replace_file(site, pd.concat([weather(2)[len(HIS) :][:20], lacking]))
    eventually(lambda: is_answered_from(client, HIS))


@pytest.mark.long
def test_a_corrected_cell_counts_in_a_window_of_rows(site, looks, x, y):
    client, message = site.bob(), message_for(x, Window(2, 100))
    before = client.post("/v1/estimates", content=message).json()
    y[250] += 9
    write_csv(site.bob_file, "y", y)
    eventually(lambda: results(client) != [before])
    (after,) = results(client)
    np.testing.assert_allclose(after["correlation"], corrwire.estimate(y, message).correlation)


@pytest.mark.long
def test_a_correction_outlasts_his_own_trouble_and_a_result_that_cannot_be_mended_says_so(
    site, looks, monkeypatch
):
    def raising(error):
        def estimate(*arguments, **keywords):
            raise error

        return estimate

    client = started(site, HIS)
    with monkeypatch.context() as patch:
        patch.setattr(bob.service.answering, "estimate", raising(MemoryError()))
        replace_file(site, HIS.drop(day(HIS, 2).index[:70]))
        eventually(lambda: "corrections" in failing(client))
        patch.setattr(bob.service.answering, "estimate", raising(MismatchError("no")))
        eventually(lambda: by_day(client)[2]["warnings"] == [bob.service.corrections.STALE])
    replace_file(site, HIS)
    eventually(lambda: by_day(client)[2]["warnings"] == [])
