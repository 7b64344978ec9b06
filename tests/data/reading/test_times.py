"""Dates and clock times as t, and the unit and origin that the curves keep."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cafmmm import InputError, read_curves
from tests.data.reading.writers import TABLES, R, r_frame, write_r

START = "2024-03-01 08:00:00"


def long(*times, **options):
    frame = pd.DataFrame({"id": "a", "time": times, "y": np.arange(len(times)) + 0.5})
    return read_curves(frame, **options)


@pytest.mark.parametrize(
    ("times", "t", "unit", "origin"),
    [
        (["0:00:00", "0:15:00", "0:45:00"], [0, 15, 45], "minutes", "midnight"),
        (["8:00 AM", "12:00 PM", "1:30 PM"], [8, 12, 13.5], "hours", "midnight"),
        (["18:00", "23:00", "01:00"], [18, 23, 25], "hours", "midnight"),
        (["00:00.5", "00:01.0"], [0.5, 1], "seconds", "midnight"),
        (["0 days 06:00:00", "1 days 00:00:00"], [6, 24], "hours", "midnight"),
        (["2024-03-01T08:00:00Z", "2024-03-01T08:00:30Z"], [0, 30], "seconds", START),
        (["20240301T080000", "20240301T090000"], [0, 60], "minutes", START),
        (["28/02/2024", "01/03/2024"], [0, 2], "days", "2024-02-28"),
        (["2/28/24", "3/1/24"], [0, 2], "days", "2024-02-28"),
        (["28FEB2024", "01MAR2024"], [0, 2], "days", "2024-02-28"),
        (["20240228", "20240229", "20240301"], [0, 1, 2], "days", "2024-02-28"),
    ],
)
def test_times_as_cells_as_names_and_beside_curves_in_columns(times, t, unit, origin):
    wide = pd.DataFrame([["a", *range(len(t))]], columns=["id", *times])
    columns = pd.DataFrame({"Time": times, "A1": range(len(t)), "A2": 7})
    for curves in (long(*times), read_curves(wide), read_curves(columns)):
        assert curves.grid().tolist() == t
        assert (curves.t_unit, curves.t_origin) == (unit, origin)
        assert unit in curves.t_names[0] and f"t is in {unit} since" in curves.summary()


def test_a_change_of_zone_is_no_jump():
    assert long("2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00").t.tolist() == [0, 60]


def test_an_hour_is_not_taken_for_the_year_that_a_date_lacks():
    assert long("13.03. 06:00:00", "14.03. 12:00:00").t.tolist() == [72.25, 73.5]


def test_options():
    assert long("1:30", "2:00", date_format="%M:%S", t_unit="seconds").t.tolist() == [90, 120]
    assert long(830, 915, date_format="%H%M", t_unit="hours").t.tolist() == [8.5, 9.25]
    assert long("2024-03-08", "2024-03-15", t_origin="2024-03-01", t_unit="weeks").t.tolist() == [
        1,
        2,
    ]
    assert "were not used" in long(1, 2, t_unit="days").summary()
    for options in ({"t_unit": "eons"}, {"t_origin": "noon"}, {"date_format": "dmy"}):
        with pytest.raises(InputError, match=next(iter(options))):
            long("2024-03-08", "2024-03-15", **options)
    with pytest.raises(InputError, match="'2024-02-30'"):
        long("2024-02-28", "2024-02-30")


def test_a_column_of_dates_beside_one_of_clock_times():
    text = "Date,Time,A,B\n2024-03-01,23:00,1,2\n2024-03-02,00:00,3,4\n2024-03-02,01:00,5,6\n"
    curves = read_curves(io.StringIO(text))
    assert (curves.ids.tolist(), curves.grid().tolist()) == (["A", "B"], [0, 60, 120])


def test_typed_times_of_each_format(tmp_path):
    times = pd.date_range(START, periods=4, freq="15min")
    frame = pd.DataFrame({"id": "a", "time": times, "value": [1.0, 2, 3, 4]})
    sources = [frame, xr.DataArray([[1.0, 2, 3, 4]], {"id": ["a"], "time": times})]
    for suffix in ("csv", "xlsx", "parquet", "dta", "sav"):
        TABLES[suffix](path := tmp_path / f"study.{suffix}", frame, False)
        sources.append(path)
    sources[1].to_netcdf(tmp_path / "study.nc", engine="h5netcdf")
    posix = R(
        1709280000.0 + 900 * np.arange(4),
        {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "UTC"},
    )
    columns = {"id": np.array(["a"] * 4), "time": posix, "value": frame.value.to_numpy()}
    write_r(tmp_path / "study.rds", r_frame(columns, 4))
    for source in (*sources, tmp_path / "study.nc", tmp_path / "study.rds"):
        curves = read_curves(source)
        assert (curves.t.tolist(), curves.t_unit, curves.t_origin) == (
            [0, 15, 30, 45],
            "minutes",
            START,
        )


def test_new_curves_are_counted_as_the_fitted_ones():
    fitted = pickle.loads(pickle.dumps(long(START, "2024-03-01 20:00:00").between(0, 12)))
    new = long("2024-03-01 09:00", "2024-03-01 09:30")
    assert new.t.tolist() == [0, 30]
    assert new._like(fitted).t.tolist() == [1, 1.5]
    assert new._like(long(START, "2024-03-01 20:00", t_origin="midnight")).t.tolist() == [9, 9.5]
    assert new._like(long(START, "2024-03-01 20:00", t_origin="start")).t.tolist() == [0, 0.5]
    with pytest.raises(InputError, match="from a file that has their dates"):
        long("9:00", "9:30")._like(fitted)
