import numpy as np
import pytest

from tests.party.sources.reading import read

BEIJING = [f"beijing-prsa/PRSA_Data_{site}_20130301-20170228.csv" for site in ("Dongsi", "Huairou")]
NYC = ["nyc-weather/weather.csv"] * 2
TRAFFIC = {"key": "timestamp", "duplicates": "first"}


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("files", "options", "columns", "expected"),
    [
        (
            ["vega-temps/seattle-temps.csv", "vega-temps/sf-temps.csv"],
            {"key": "date"},
            "temp temp",
            0.887757,
        ),
        (BEIJING, {"key": "No"}, "PM2.5 PM2.5", 0.835885),
        (BEIJING, {"key": "year,month,day,hour"}, "NO2 O3", -0.365358),
        (NYC, {"key": "time_hour"}, "wind_speed wind_speed", 0.324832),
        (
            [f"nab-traffic/occupancy_{n}.csv" for n in (6005, "t4013")],
            TRAFFIC,
            "value value",
            0.352977,
        ),
        (["ccpp/Folds5x2_pp.xlsx"] * 2, {}, "AT PE", -0.948128),
        (["wine-white/winequality-white.csv"] * 2, {}, "density alcohol", -0.780138),
        (["ndbc-46097/46097.txt"] * 2, {"key": "YY,MM,DD,hh,mm"}, "WSPD WVHT", 0.195021),
        (["stereo-wav/guit_em9.wav"] * 2, {}, "left right", 0.792702),
    ],
)
def test_the_rows_give_the_published_correlation(public_data, files, options, columns, expected):
    sides = []
    for file, name, origin in zip(files, columns.split(), ("EWR", "JFK"), strict=True):
        where = f"origin={origin}" if files is NYC else None
        rows = read(public_data / file, where=where, **options)
        sides.append((rows.keys or range(len(rows.values)), np.array(rows.column(name))))
    (our_keys, x), (their_keys, y) = sides
    _, ours, theirs = np.intersect1d(our_keys, their_keys, return_indices=True)
    pairs = np.array([x[ours], y[theirs]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    assert np.corrcoef(pairs)[0, 1] == pytest.approx(expected, abs=1e-6)
