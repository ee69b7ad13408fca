"""Unchanged public files, with options only. The references are pandas' pairwise r."""

import pytest

import corrwire

pytestmark = pytest.mark.filterwarnings("ignore::corrwire.CorrwireWarning")

BEIJING = [f"beijing-prsa/PRSA_Data_{s}_20130301-20170228.csv" for s in ("Dongsi", "Huairou")]
TEMPS = ["vega-temps/seattle-temps.csv", "vega-temps/sf-temps.csv"]
NYC, PLANT = ["nyc-weather/weather.csv"] * 2, ["ccpp/Folds5x2_pp.xlsx"] * 2
BUOY = ["ndbc-46097/46097.txt"] * 2
BY_TIME = {"key": "timestamp", "duplicates": "first"}
BY_DATE = {"key": ["#YY", "MM", "DD", "hh", "mm"]}
REFERENCES = [
    (TEMPS, "temp", "temp", {"key": "date"}, 0.887757),
    (BEIJING, "PM2.5", "PM2.5", {"key": "No"}, 0.835885),
    (BEIJING, "TEMP", "TEMP", {"key": ["year", "month", "day", "hour"]}, 0.989313),
    (BEIJING, "RAIN", "RAIN", {}, 0.276355),
    (BEIJING, "NO2", "O3", {"key": "No"}, -0.365358),
    (NYC, "temp", "temp", {"key": "time_hour"}, 0.983633),
    (NYC, "precip", "precip", {"key": "time_hour"}, 0.460338),
    (NYC, "wind_speed", "wind_speed", {"key": "time_hour"}, 0.324832),
    (
        [f"nab-traffic/occupancy_{n}.csv" for n in (6005, "t4013")],
        "value",
        "value",
        BY_TIME,
        0.352977,
    ),
    (
        [f"nab-traffic/{n}_t4013.csv" for n in ("speed", "occupancy")],
        "value",
        "value",
        BY_TIME,
        -0.430441,
    ),
    (PLANT, "AT", "PE", {"sheet": "Sheet1"}, -0.948128),
    (PLANT, "V", "PE", {}, -0.869780),
    (["wine-white/winequality-white.csv"] * 2, "density", "alcohol", {}, -0.780138),
    (BUOY, "ATMP", "WTMP", BY_DATE, 0.525923),
    (BUOY, "WSPD", "WVHT", BY_DATE, 0.195021),
    (["stereo-wav/guit_em9.wav"] * 2, "left", "right", {}, 0.792702),
]


@pytest.mark.long_after_first
@pytest.mark.parametrize(("files", "hers", "his", "options", "reference"), REFERENCES)
def test_each_reference_is_reached(public_data, files, hers, his, options, reference):
    where = [{"where": f"origin={name}"} if files is NYC else {} for name in ("EWR", "JFK")]
    message = corrwire.encode(public_data / files[0], columns=[hers], **options, **where[0])
    result = corrwire.estimate(
        public_data / files[1], message, columns=[his], **options, **where[1]
    )
    assert abs(result.correlation[0, 0] - reference) < 4 * result.standard_error[0, 0] < 0.3


def test_ligos_first_signal_is_found_from_51_bytes(public_data):
    hers, his = (public_data / "ligo-gw150914" / f"{at}.npy" for at in ("livingston", "hanford"))
    filters = {"rate": 4096, "whiten": True, "bandpass": (43, 300), "focus": (66765, 67584)}
    result = corrwire.estimate(his, corrwire.encode(hers, bytes=51, **filters), max_lag=45)
    assert 0.0065 < result.delay_low[0, 0] < 0.0073 < result.delay_high[0, 0] < 0.008
    assert result.correlation[0, 0] < -0.6
