"""Times as people have them: spellings, stated zones, changes of the clocks, and grids."""

import numpy as np
import pandas as pd
import pytest

from protocol.errors import SourceError
from tests.party.sources.reading import opened, read


def hours(start="2024-01-20", count=60, step="h"):
    return pd.date_range(start, periods=count, freq=step, tz="UTC")


def micros(times):
    return times.as_unit("us").asi8.tolist()


def text(stamps, heading="time", top="", separator=";"):
    rows = (f"{stamp}{separator}{row}.5\n" for row, stamp in enumerate(stamps))
    return f"{top}{heading}{separator}x\n" + "".join(rows)


def local(times, zone, form="%Y-%m-%d %H:%M"):
    return times.tz_convert(zone).strftime(form)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M %Z",
        "%d.%m.%Y %H:%M (%Z)",
        "%Y-%m-%d %H:%M:%S Europe/Paris",
        "%Y-%m-%dT%H:%M%z[Europe/Paris]",
        "%Y-%m-%d %H:%M:%S.000 %z %Z m=+0.01",
        "%a %b %d %Y %H:%M:%S GMT%z (Mitteleuropäische Zeit)",
        "%a %b %e %H:%M:%S %Z %Y",
        "%a %b %d %H:%M:%S %z %Y",
        "%a %b %d %H:%M:%S %Y %z",
        "%a %d %b %Y %I:%M:%S %p %Z",
        "%Y-%jT%H:%M%z",
    ],
)
def test_a_zone_in_the_cell_across_a_change_of_clocks(write, form):
    times = hours("2024-03-30")
    rows = read(write(text(local(times, "Europe/Paris", form))), key="time")
    assert (rows.keys, rows.warnings) == (micros(times), "")


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %e %H:%M:%S %Y",
        "%B %d, %Y at %I:%M%p",
        "%m/%d/%Y, %I:%M:%S\u202f%p",
        "%d%b%Y:%H:%M:%S",
        "%Y:%m:%d %H:%M:%S",
        "%Y%m%d:%H%M",
        "%Y%m%d_%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %H:%M:%S:000",
        "%H:%M %d/%m/%Y",
        "%d.%m.%Y %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%d.%m.%Y - %H:%M",
        "'%Y-%m-%d %H:%M",
        "%Y-%j %H:%M",
        "%Y:%j:%H:%M:%S",
        "%G-W%V-%uT%H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
        "%d.%m.%Y %H:%M-%d.%m.%Y %H:59",
        "%Y-%m-%d %H:%M - %H:59",
        "%Y-%m-%dT%H:%MZ/%Y-%m-%dT%H:59Z",
    ],
)
def test_other_spellings(write, form):
    rows = read(write(text(hours().strftime(form))), key="time")
    assert (rows.keys, rows.warnings) == (micros(hours()), "")


def test_periods_go_by_their_start(write):
    rows = read(write(text(hours().strftime("%Y-%m-%d %H:%M-%H:59"))), key="time")
    assert (rows.keys, "--key-rules 1" in rows.warnings) == (micros(hours()), True)
    for cells, step in (
        ("2024Q1 2024Q2", "QS"),
        ("2024M01 2024M02", "MS"),
        ("2024-W01 2024-W02", "7D"),
    ):
        assert read(write(text(cells.split())), key="time").keys == micros(hours("2024", 2, step))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("year;doy;hour", "%Y;%j;%H"),
        ("Year;Day;HHMM", "%Y;%j;%H%M"),
        ("year;month;day;time", "%Y;%m;%d;%H:%M"),
        ("Date;Hour (UTC)", "%Y-%m-%d;%H"),
        ("Date;Interval", "%Y-%m-%d;%H:%M - %H:59"),
    ],
)
def test_columns_that_make_a_time(write, heading, form):
    rows = read(write(text(hours().strftime(form), heading)), key=heading.replace(";", ","))
    assert (rows.keys, rows.warnings) == (micros(hours()), "")


@pytest.mark.parametrize(
    ("heading", "top", "zone", "start"),
    [
        ("Time (CET)", "", "Europe/Paris", "2024-03-30"),
        ("Time (CET)", "", "+01:00", "2024-03-30"),
        ("MTU (CET/CEST)", "", "Europe/Paris", "2024-10-26"),
        ("Date Time, GMT-05:00", "", "-05:00", "2024-07-01"),
        ("time_pst", "", "-08:00", "2024-07-01"),
        ("Time [EST]", "", "America/New_York", "2024-11-02"),
        ("Time (ET)", "", "America/New_York", "2024-07-01"),
        ("time Asia/Kolkata", "", "Asia/Kolkata", "2024-07-01"),
        ("time", "# Time zone: America/Denver\n", "America/Denver", "2024-07-01"),
        ("time", "All times are in AEST\n\n", "+10:00", "2024-07-01"),
        ("time", "Logger 7\n(UTC-05:00) Eastern Time (US & Canada)\n", "-05:00", "2024-07-01"),
        ("time", "lat;lon;Time Zone\n39.7;-105.2;-7\n\n", "-07:00", "2024-07-01"),
        ("time", "# utc_offset: 5.5\n", "+05:30", "2024-07-01"),
        ("time", "utc_offset_seconds;timezone\n3600;Europe/Berlin\n\n", "+01:00", "2024-03-30"),
    ],
)
def test_a_stated_zone_is_used_and_named(write, heading, top, zone, start):
    times = hours(start)
    path = write(text(local(times, zone), heading, top))
    rows = read(path, key=heading)
    assert rows.keys == micros(times)
    assert opened(path, key=heading).plan.describe()["zone, if none is stated"] == zone
    # Only a winter's name on rows of the summer leaves anything open.
    assert (
        "--timezone America/Los_Angeles" in rows.warnings if "pst" in heading else not rows.warnings
    )
    unzoned = sorted({*micros(times.tz_convert(zone).tz_localize(None))})
    for old in ({"timezone": "UTC"}, {"key_rules": 1}):
        rows = read(path, key=heading, duplicates="first", **old)
        assert (rows.keys, "time-zone" in rows.warnings) == (unzoned, False)


@pytest.mark.parametrize(
    ("heading", "top", "form"),
    [
        ("Time (UTC)", "# Station zone: Europe/Paris\n", "%Y-%m-%d %H:%M"),
        ("time", "# Exported at time 2024-05-01 10:00:00 EST\n", "%Y-%m-%d %H:%M"),
        ("time", "# Time zone: Europe/Paris\n", "%Y-%m-%dT%H:%MZ"),
        ("time", "# Station WEST 4\n", "%Y-%m-%d %H:%M"),
        ("Date (CET)", "", "%Y-%m-%d"),
    ],
)
def test_a_zone_that_is_not_of_these_times_is_ignored(write, heading, top, form):
    times = hours(step="D" if form.endswith("d") else "h")
    rows = read(write(text(times.strftime(form), heading, top)), key=heading)
    assert (rows.keys, rows.warnings) == (micros(times), "")


@pytest.mark.parametrize("key", ["time", "time,tz"])
@pytest.mark.parametrize("form", ["%Z", "%z", "America/Chicago"])
def test_a_column_of_zones(write, key, form):
    times = hours("2024-11-02")
    path = write(text(local(times, "America/Chicago", f"%Y-%m-%d %H:%M;{form}"), "time;tz"))
    rows = read(path, key=key, columns="x", from_="2024-11-01 20:00")
    assert (rows.keys, rows.warnings) == (micros(times)[1:], "")


@pytest.mark.parametrize(
    ("heading", "form"), [("Time (IST)", ""), ("time", " IST"), ("time;tz", ";IST")]
)
def test_an_ambiguous_abbreviation_needs_the_option(write, heading, form):
    path = write(text(local(hours(), "Asia/Kolkata", f"%Y-%m-%d %H:%M{form}"), heading))
    key = heading.split(";")[0]
    with pytest.raises(SourceError, match=r"IST is ambiguous.*--timezone Asia/Kolkata"):
        read(path, key=key)
    assert read(path, key=key, timezone="Asia/Kolkata").keys == micros(hours())


def test_two_stated_zones_or_an_unnamed_one(write):
    stamps = hours().strftime("%Y-%m-%d %H:%M")
    with pytest.raises(SourceError, match="states two zones"):
        read(write(text(stamps, top="# Site: Asia/Tokyo\n# Times in UTC\n")), key="time")
    assert "give --timezone" in read(write(text(stamps, "Local time")), key="Local time").warnings


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("step", ["h", "7min", "1min"])
def test_the_hour_that_comes_twice_goes_by_row_order(write, step):
    times = hours("2024-10-26 22:00", 300, step)
    path = write(text(local(times, "Europe/Paris")))
    assert read(path, key="time", timezone="Europe/Paris").keys == micros(times)


def test_the_repeated_hour_newest_first_and_in_a_long_table():
    times, paris = hours("2024-10-26 20:00", 20, "30min"), {"timezone": "Europe/Paris"}
    frame = pd.DataFrame({"time": times.tz_convert("Europe/Paris").tz_localize(None), "x": 1.0})
    assert read(frame[::-1], key="time", **paris).keys == micros(times)[::-1]
    assert len(read(frame, key="time", duplicates="first", **paris).keys) == 18
    long, zoned = (
        pd.concat([rows.assign(site=site) for site in "ab"]).sort_index(kind="stable")
        for rows in (frame, frame.assign(time=times))
    )
    assert read(long, key="site,time", **paris).keys == read(zoned, key="site,time").keys


@pytest.mark.parametrize("start", ["2024-03-09 06:00", "2024-11-02 05:00"])
@pytest.mark.parametrize("way", ["ending", "counted"])
def test_hours_from_1_to_24_across_a_change_of_clocks(write, start, way):
    starts = hours(start, 72).tz_convert("America/Chicago")
    dates = pd.Series(starts.strftime("%Y-%m-%d"))
    numbers = starts.hour + 1 if way == "ending" else dates.groupby(dates).cumcount() + 1
    path = write(text(map("{};{}".format, dates, numbers), "date;Hour Ending"))
    rows = read(path, key="date,Hour Ending", timezone="America/Chicago")
    assert rows.keys == micros(starts + pd.Timedelta("1h"))
    assert "ends of hours" in rows.warnings


def swapped(days):
    return [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]


@pytest.mark.parametrize(
    ("stamps", "options", "tag"),
    [
        (hours()[::-1].strftime("%d/%m/%Y %H:%M"), {}, "newest-first"),
        (1_700_000_000 - np.arange(60), {}, "newest-first"),
        (
            [f"{d:%Y-%m-%d}" for d in swapped(hours("2024", 90, "D"))],
            {"key": "time"},
            "swapped-dates",
        ),
        (["2024-02-01", "2024-03-01", "13/01/2024"], {"key": "time"}, "swapped-dates"),
        ([f"2024-01-20 {hour:02}:00" for hour in range(1, 25)], {"key": "time"}, "hour-ends"),
        ([f"{day} janvier 2024" for day in range(1, 30)], {"key": "time"}, "time-as-text"),
        (hours().strftime("%b %d %H:%M:%S"), {"key": "time"}, "time-as-text"),
        (45299 + np.arange(60) / 24, {"key": "time"}, "time-as-text"),
        (np.arange(60) / 24, {"key": "time"}, None),
        (hours(), {"key": "time", "every": "1d"}, "noon-to-noon"),
        (hours(), {"key": "time", "every": "1d", "align": "nearest"}, None),
        (hours().strftime("%d/%m/%Y %H:%M"), {}, None),
        ([f"2024-{n:04}" for n in range(60)], {"key": "time"}, None),
        ([f"2024-{n:03}" for n in range(1, 400)], {"key": "time"}, None),
        (np.random.default_rng(0).permutation(hours(step="D")), {"key": "time"}, None),
    ],
)
def test_signs_of_a_wrong_pairing(write, stamps, options, tag):
    warnings = read(write(text(stamps)), columns="x", **options).warnings
    assert warnings.endswith(f"[{tag}]") if tag else not warnings


def test_release_1_rules_keep_a_new_spelling_as_text(write):
    path = write(text(hours().strftime("%Y%m%d:%H%M")))
    assert opened(path, key="time", key_rules=1).key_kind == "text"


@pytest.mark.parametrize(("align", "side"), [("start", "left"), ("end", "right")])
@pytest.mark.parametrize("step", ["3h", "1D"])
def test_align_agrees_with_pandas(align, side, step):
    times = hours("2024-03-28 05:00", 200)
    series = pd.Series(np.random.default_rng(0).normal(size=200), times)
    options = {"key": "index", "every": step, "align": align, "timezone": "Europe/Paris"}
    rows = read(series.to_frame("x"), **options)
    zoned = series.tz_convert("Europe/Paris") if step == "1D" else series
    expected = zoned.resample(step, closed=side, label=side).mean().dropna()
    assert rows.keys == micros(expected.index.tz_localize(None))
    assert rows.column("x") == pytest.approx(expected.tolist())
