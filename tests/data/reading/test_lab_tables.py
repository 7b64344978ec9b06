"""Tables as labs, instruments and R write them: read right, or refused with advice that works."""

import io

import numpy as np
import pandas as pd
import pytest

from cafmmm import InputError, read_curves
from tests.data.reading.samples import advice


def values(count, size):
    """Curve k is k + 1 at its first point, and rises by 0.01."""
    return (np.arange(1, count + 1)[:, None] + np.arange(size) / 100).round(2)


def rows(header, *leading, size=None):
    """A table with a curve in each row, after the cells of `leading`."""
    leading = leading or ("a", "b", "c")
    size = size or header.count(",") - leading[0].count(",")
    lines = (",".join(map(str, row)) for row in values(len(leading), size))
    return header + "\n" + "".join(f"{a},{b}\n" for a, b in zip(leading, lines, strict=True))


def columns(header, *leading, count=3):
    """A table with a curve in each column, after the cells of `leading`."""
    lines = (",".join(map(str, row)) for row in values(count, len(leading)).T)
    return header + "\n" + "".join(f"{a},{b}\n" for a, b in zip(leading, lines, strict=True))


def long(header, *points, ids="abc"):
    y = values(len(ids), len(points))
    cells = ((one, t, y[k, j]) for k, one in enumerate(ids) for j, t in enumerate(points))
    return header + "\n" + "".join("{},{},{}\n".format(*row) for row in cells)


def beside(text, header, *cells):
    lines = zip(text.splitlines(), (header, *cells), strict=True)
    return "".join(f"{line},{more}\n" for line, more in lines)


def assert_curves(curves, ids, t):
    assert curves.ids.tolist() == ids
    np.testing.assert_allclose(curves.t, np.tile(t, len(ids)), atol=1e-9)
    assert curves.y.tolist() == values(len(ids), len(t)).ravel().tolist()


ABC, WELLS, EEG = ["a", "b", "c"], ["A1", "A2", "A3"], ["EEG 001", "EEG 002", "EEG 003"]
SUBJECTS, NUMBERED = ["sub01", "sub02", "sub03"], ["1", "2", "3"]
WIDE, PLATE = rows("id,6,7,8"), columns("Time,A1,A2,A3", 0, 1, 2)
SETTINGS = "Wavelength,600,nm,absorbance\n"

# name: (file, ids, points, covariates, part of a note)
MARCH = ["2024-03-01", "2024-03-02", "2024-03-03"]
READ = {
    "row names, then time": (
        columns('"",time,A1,A2,A3', "1,0", "2,0.5", "3,2"),
        WELLS,
        [0, 0.5, 2],
        [],
        "row numbers",
    ),
    "row names, then ids": (
        rows(",code,age,6,7,8", "1,a,30", "2,b,10", "3,c,20"),
        ABC,
        [6, 7, 8],
        ["age"],
        "row numbers",
    ),
    "filtered row names": (
        rows("X,code,X6,X7", "3,a", "9,b", "4,c"),
        ABC,
        [6, 7],
        [],
        "row numbers",
    ),
    "index saved twice": (
        columns(",Unnamed: 0,time,A1,A2,A3", "0,4,0", "1,5,1", "2,9,2"),
        WELLS,
        [0, 1, 2],
        [],
        "",
    ),
    "unnamed ids": (
        rows(",group,6,7", "101,ctl", "102,low", "103,high"),
        ["101", "102", "103"],
        [6, 7],
        ["group"],
        "",
    ),
    "index, freq, channels": (
        columns(",freq," + ",".join(EEG), "0,6", "1,6.5", "2,7"),
        EEG,
        [6, 6.5, 7],
        [],
        "",
    ),
    "numbers as ids": (
        columns(",nm,101,102,103", "4,400", "7,401", "9,405"),
        ["101", "102", "103"],
        [400, 401, 405],
        [],
        "'nm' holds the points",
    ),
    "ages of subjects": (
        columns(",age,sub01,sub02,sub03", "1,1", "2,1.5", "3,4"),
        SUBJECTS,
        [1, 1.5, 4],
        [],
        "",
    ),
    "plate reader": (
        columns("Cycle,Time [s],Temp,A1,A2,A3", "1,0,37", "2,600,37", "3,1200,37"),
        WELLS,
        [0, 600, 1200],
        [],
        "'Temp'",
    ),
    "plate reader in rows": (
        rows("Cycle Nr.,1,2,3\nTime [s],0,5,9\nTemp. [°C],37,37,37", *WELLS, size=3),
        WELLS,
        [0, 5, 9],
        [],
        "Temp.",
    ),
    "times with units": (
        columns("Cycle,Time,A1,A2,A3", "1,0 s", "2,30 s", "3,60 s"),
        WELLS,
        [0, 30, 60],
        [],
        "",
    ),
    "remarks beside the curves": (
        beside(PLATE, "Remarks", "", "shaken", ""),
        WELLS,
        [0, 1, 2],
        [],
        "'Remarks'",
    ),
    "spaces after thousands": (
        columns("Cycle,Time,A1,A2,A3", "1,1 000", "2,1\xa0500", "3,2 000"),
        WELLS,
        [1000, 1500, 2000],
        [],
        "",
    ),
    "a curve for each day": (
        columns(",2024-03-01,2024-03-02,2024-03-03", "6", "6.5", "7"),
        MARCH,
        [6, 6.5, 7],
        [],
        "",
    ),
    "a covariate named like an axis": (
        rows(",index,A400,A410", "101,7", "104,49", "107,15"),
        ["101", "104", "107"],
        [400, 410],
        ["index"],
        "",
    ),
    "codes with leading zeros": (
        rows(",day,od1,od2", "001,3", "002,4", "003,9"),
        ["001", "002", "003"],
        [1, 2],
        ["day"],
        "",
    ),
    "heights by year": (rows("id,h2001,h2002,h2003"), ABC, [2001, 2002, 2003], [], ""),
    "a mean with its SD": (
        beside(PLATE, "Mean ± SD", *["2 ± 1"] * 3),
        WELLS,
        [0, 1, 2],
        [],
        "'Mean ± SD'",
    ),
    "padded points": (rows("age,fa_01,fa_02", "30", "10", "20"), NUMBERED, [1, 2], ["age"], ""),
    "absorbances": (rows("fat,A400,A410", "3", "1", "2"), NUMBERED, [400, 410], ["fat"], ""),
    "pairs of columns": (
        "time,a,time.1,b\n0,1,0,2\n5,1.01,5,2.01\n",
        ["a", "b"],
        [0, 5],
        [],
        "a column of points",
    ),
    "named pairs": ("a,,b,\nnm,Abs,nm,Abs\n0,1,0,2\n5,1.01,5,2.01\n", ["a", "b"], [0, 5], [], ""),
    "summary rows": (
        WIDE + "Mean,2,2.01,2.02\nSEM,0.577,0.577,0.577\n",
        ABC,
        [6, 7, 8],
        [],
        "'Mean', 'SEM'",
    ),
    "summary columns": (
        beside(PLATE, "Mean,SD", "2,1", "2.01,1", "2.02,1"),
        WELLS,
        [0, 1, 2],
        [],
        "'Mean', 'SD'",
    ),
    "a total of long rows": (
        long("id,t,y", 1, 2) + "Total,1,6\n",
        ABC,
        [1, 2],
        [],
        "Left out 'Total'",
    ),
    "an SD alone": (WIDE + "SD,1,1,1\n", ABC, [6, 7, 8], [], "Left out 'SD'"),
    "South Dakota": (rows("id,6,7", "ND", "SD", "NE"), ["ND", "SD", "NE"], [6, 7], [], ""),
    "clock digits": (rows("id,h0000,h0030,h0100,h0130"), ABC, [0, 30, 60, 90], [], "as times"),
    "doses like clock times": (
        rows("id,0.15,0.30,0.45,1.00"),
        ABC,
        [0.15, 0.3, 0.45, 1],
        [],
        "%H%M",
    ),
    "p for the point": (rows("id,f6,f6p5,f7,f7p5"), ABC, [6, 6.5, 7, 7.5], [], "as t = 6.5"),
    "_ for the point": (rows("id,f6_0,f6_5,f7_0"), ABC, [6, 6.5, 7], [], "as t = 6,"),
    "day and month": (
        rows("id,1-Jan,2-Jan,1-Feb,4-Dec"),
        ABC,
        [1, 2, 32, 338],
        [],
        "day of the year",
    ),
    "months": (rows("id,Nov,Dec,Jan"), ABC, [11, 12, 13], [], "count on"),
    "m and p": (rows("id,m200,m100,p0,p100"), ABC, [-200, -100, 0, 100], [], "as t = -200"),
    "neg": (rows("id,t_neg100,t_0,t_100"), ABC, [-100, 0, 100], [], "as t = -100"),
    "several units": (
        rows("id,0,30min,1h,1 h 30 min"),
        ABC,
        [0, 30, 60, 90],
        [],
        "others likewise",
    ),
    "bins": (rows("id,6-6.5,6.5-7,7-7.5"), ABC, [6.25, 6.75, 7.25], [], "as t = 6.25"),
    "a stray name": (
        rows("id,about 6,7,8", "a,1", "b,2", "c,3"),
        ABC,
        [7, 8],
        ["about 6"],
        "'about 6' were read as covariates",
    ),
    "melted names": (long("id,freq,y", "X6", "X6.5", "X7"), ABC, [6, 6.5, 7], [], "read as points"),
    "three header rows": (
        columns("Time,wt,wt,mut\n,1,2,1\n,0,0,5", 0, 1),
        ["wt_1_0", "wt_2_0", "mut_1_5"],
        [0, 1],
        ["header1", "header2", "header3"],
        "3 rows",
    ),
    "levels of pandas": (
        columns("strain,wt,wt,mut\nrep,1,2,1\ntime,,,", 0, 1),
        ["wt_1", "wt_2", "mut_1"],
        [0, 1],
        ["strain", "rep"],
        "",
    ),
    "doses above wells": ("Dose,0,5,10\n" + PLATE, WELLS, [0, 1, 2], ["Dose"], ""),
    "a name above the points": (
        rows("id,age,power,,\n,,6,7,8", "a,3", "b,5", "c,4", size=3),
        ABC,
        [6, 7, 8],
        ["age"],
        "2 rows",
    ),
    "units": (columns("Time,A1,A2,A3\ns,OD,OD,OD", 0, 1, 2), WELLS, [0, 1, 2], [], "units"),
    "settings": (SETTINGS + ",,,\n" + PLATE, WELLS, [0, 1, 2], [], "above the header"),
    "settings without a gap": (SETTINGS + PLATE, WELLS, [0, 1, 2], [], "above the header"),
    "footer": (WIDE + "\nExported 1 March 2024\nEnd time,10:42\n", ABC, [6, 7, 8], [], "footer"),
    "results below": (PLATE + "\nResults\nMax V,1,2,3\n", WELLS, [0, 1, 2], [], "footer"),
    "reads not made": (
        columns(",Time,A1,A2,A3", ",0:10:00", ",0:20:00") + ",0:00:00,,,\n",
        WELLS,
        [10, 20],
        [],
        "footer",
    ),
    "a blank row in the data": (WIDE.replace("\nc", "\n\nc"), ABC, [6, 7, 8], [], ""),
}


@pytest.mark.parametrize("name", READ)
def test_read_without_options(name):
    text, ids, t, covariates, note = READ[name]
    curves = read_curves(io.StringIO(text))
    assert_curves(curves, ids, t)
    assert list(curves.covariates) == covariates
    assert note in curves.summary() and "Evidence: " in curves.summary()


NO_AXIS = "sub01 sub02 sub03\n1 2 3\n1.01 2.01 3.01\n1.02 2.02 3.02\n"
TRACTS = "subject,tract,node,fa,md\n" + "".join(
    f"{one},{side},{j},{y + shift},{7 * y}\n"
    for side, shift in (("left", 0), ("right", 9))
    for one, row in zip(ABC, values(3, 3), strict=True)
    for j, y in enumerate(row)
)
DAYS = "id,time,y\na,2024-03-01 08:00,1\na,2024-03-01 08:15,1.01\n"
DAYS += "b,2024-03-02 08:00,2\nb,2024-03-02 08:15,2.01\n"
SHORT_DATES = long("id,date,y", "01/02/2024", "02/02/2024")

# name: (file, options at first, the place of the right advice in each refusal, ids, points)
ASKED = {
    "index, then channels": (columns("," + ",".join(EEG), 0, 1, 2), {}, [0], EEG, [0, 1, 2]),
    "subjects in columns": (NO_AXIS, {}, [0], SUBJECTS, [1, 2, 3]),
    "a count before the time": (
        columns("sample,time," + ",".join(EEG), "0,0", "1,4", "2,8"),
        {},
        [0],
        EEG,
        [0, 4, 8],
    ),
    "channels of subjects": (
        "subject,time,A1,A2\na,0,1,7\na,1,1.01,8\nb,0,2,9\nb,1,2.01,6\n",
        {},
        [0],
        ["a", "b"],
        [0, 1],
    ),
    "two reads": (PLATE + "\nGFP\n" + PLATE.replace(".0", ".5"), {}, [0], WELLS, [0, 1, 2]),
    "two measures": (
        rows("id,md_1,md_2,fa_1,fa_2", "a,7,8", "b,9,9", "c,6,5"),
        {},
        [0],
        ABC,
        [1, 2],
    ),
    "dates or numbers as the grid": (
        columns(",2024-03-01,2024-03-02,2024-03-03", "1", "2", "3"),
        {},
        [1],
        MARCH,
        [1, 2, 3],
    ),
    "dates beside ages": (columns("age," + ",".join(MARCH), 5, 6, 8), {}, [0], MARCH, [5, 6, 8]),
    "two tracts": (TRACTS, {"y": "fa"}, [1], ABC, [0, 1, 2]),
    "a slip in letter case": (
        TRACTS.replace("left", "Left", 1),
        {"y": "fa", "where": {"tract": "left"}},
        [0],
        ABC,
        [0, 1, 2],
    ),
    "taken on different days": (DAYS, {}, [0], ["a", "b"], [0, 15]),
    "the time of day": (DAYS, {}, [1], ["a", "b"], [480, 495]),
    "day first": (SHORT_DATES, {}, [0], ABC, [0, 1]),
    "month first": (SHORT_DATES, {}, [1], ABC, [0, 31]),
    "day first, as names": (rows("id,01.02.2024,02.02.2024"), {}, [0], ABC, [0, 1]),
    "two questions": (
        DAYS.replace("2024-03-01", "1/3/2024").replace("2024-03-02", "2/3/2024"),
        {},
        [0, 0],
        ["a", "b"],
        [0, 15],
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_following_the_advice_gives_the_curves(name):
    text, options, choices, ids, t = ASKED[name]
    for choice in choices:
        with pytest.raises(InputError) as refusal:
            read_curves(io.StringIO(text), **options)
        options = options | advice(refusal.value)[choice]
    assert_curves(read_curves(io.StringIO(text), **options), ids, t)


@pytest.mark.parametrize(
    "names",
    ["pre2,pre1,post1,post2,post3", "day1,day2,week1,week2,week3", "am1,am2,pm1,pm2", "6,7,8,9+"],
)
def test_no_advice_leads_to_part_of_the_grid(names):
    with pytest.raises(InputError, match="list all columns") as refusal:
        read_curves(io.StringIO(text := rows(f"id,{names}")))
    assert advice(refusal.value) == []
    t = list(range(len(names := names.split(","))))
    assert_curves(read_curves(io.StringIO(text), y=names, t=t), ABC, t)


def test_points_that_cannot_be_read_are_not_called_missing():
    with pytest.raises(InputError, match="Cannot read points from 'early'") as refusal:
        read_curves(io.StringIO(long("id,t,y", "early", "late")))
    assert "missing" not in str(refusal.value)


def test_a_transposed_table_is_known_by_its_values():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(10, 2)) @ np.cos(np.outer([1, 2], np.linspace(0, 3, 40)))
    assert len(read_curves(pd.DataFrame(y).add_prefix("V"))) == 10
    for source in (pd.DataFrame(y.T).add_prefix("V"), y.T):
        with pytest.raises(InputError) as refusal:
            read_curves(source)
        assert read_curves(source, **advice(refusal.value)[0]).y.tolist() == y.ravel().tolist()


# name: (file, its layout, ids, points, covariates)
PRESUMED = {
    "subjects as points": (
        rows("age,sub01,sub02", "30", "10", "20"),
        "wide",
        NUMBERED,
        [1, 2],
        ["age"],
    ),
    "ids in even steps": (
        rows(",cca_1,cca_2,cca_3", "101", "104", "107", "110"),
        "wide",
        ["101", "104", "107", "110"],
        [1, 2, 3],
        [],
    ),
    "a covariate that could be the grid": (
        rows("id,day,od1,od2", "1,0", "2,5", "3,10"),
        "wide",
        NUMBERED,
        [1, 2],
        ["day"],
    ),
    "a covariate after points named like curves": (
        beside("s1,s2,s3\n1,1.01,1.02\n2,2.01,2.02\n3,3.01,3.02", "bmi", 21, 25, 23),
        "wide",
        NUMBERED,
        [1, 2, 3],
        ["bmi"],
    ),
    "few rows with a time each": (
        rows(",time,ch1,ch2,ch3,ch4,ch5,ch6", "1,20", "2,21", "3,22"),
        "wide",
        NUMBERED,
        [1, 2, 3, 4, 5, 6],
        ["time"],
    ),
    "steps that are no count": (rows("date,s10,s20,s30", *MARCH), "wide", MARCH, [10, 20, 30], []),
    "dates beside an axis": (
        columns("day," + ",".join(MARCH), 1, 2, 3),
        "columns",
        MARCH,
        [1, 2, 3],
        [],
    ),
}


@pytest.mark.parametrize("name", PRESUMED)
def test_doubt_alone_is_a_warning_that_the_layout_settles(name, recwarn):
    text, layout, ids, t, covariates = PRESUMED[name]
    assert_curves(read_curves(io.StringIO(text), layout=layout), ids, t)
    assert not recwarn
    with pytest.warns(UserWarning, match="may be wrong") as said:
        curves = read_curves(io.StringIO(text))
    assert_curves(curves, ids, t)
    assert list(curves.covariates) == covariates and str(said[0].message) in curves.notes
    assert sorted(one["layout"] for one in advice(said[0].message)) == ["columns", "wide"]


@pytest.mark.parametrize("covariates", [{}, {"age": range(20, 30), "week": range(10)}])
def test_points_named_like_curves_stay_points_if_the_rows_are_smooth(covariates):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(10, 4)) @ np.cos(np.outer([1, 2, 3, 4], np.linspace(0, 3, 40)))
    frame = pd.DataFrame(y, columns=range(1, 41)).add_prefix("trial")
    curves = read_curves(pd.DataFrame(covariates, index=frame.index).join(frame))
    assert curves.y.tolist() == y.ravel().tolist() and list(curves.covariates) == list(covariates)


def test_a_weakly_named_axis_needs_values_that_agree(recwarn):
    t = np.arange(12)
    frame = pd.DataFrame(np.cos(np.outer(t, [1, 2, 3]) / 9), columns=["roi1", "roi2", "roi3"])
    assert list(read_curves(frame.assign(day=t)[["day", *frame]]).ids) == list(frame)
    assert not recwarn
    rough = frame.iloc[[0, 11, 1, 10, 2, 9, 3, 8, 4, 7, 5, 6]].assign(day=t)[["day", *frame]]
    with pytest.raises(InputError, match="is not certain"):
        read_curves(io.StringIO(rough.to_csv(index=False)))
    with pytest.warns(UserWarning, match="read as if each row is a curve"):
        assert len(read_curves(io.StringIO(rough.to_csv()))) == 12


def test_summaries_after_the_curves_do_not_speak_for_curves_in_rows():
    t = np.arange(12)
    frame = pd.DataFrame(np.cos(np.outer(t, [1, 2, 3]) / 9), columns=["c-1b", "c-2b", "c-3b"])
    frame = frame.assign(nm=t, Mean=frame.mean(axis=1))[["nm", *frame, "Mean"]]
    assert read_curves(io.StringIO(frame.to_csv())).ids.tolist() == ["c-1b", "c-2b", "c-3b"]


@pytest.mark.parametrize("covariates", [{}, {"group": ["f", "m"] * 5}])
def test_a_first_column_of_times_is_a_covariate_if_only_the_rows_are_smooth(covariates):
    y = np.random.default_rng(0).normal(size=(10, 2)) @ np.cos(np.outer([1, 2], range(12)) / 4)
    people = pd.DataFrame({"time": range(10)} | covariates)
    curves = read_curves(people.join(pd.DataFrame(y).add_prefix("w")))
    assert curves.y.tolist() == y.ravel().tolist() and list(curves.covariates) == list(people)


def test_spectra_that_were_taken_one_after_another_stay_in_rows():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(10, 2)) @ np.cos(np.outer([1, 2], np.linspace(0, 3, 40)))
    frame = pd.DataFrame(y, columns=range(400, 440))
    frame.insert(0, "time", np.arange(10) * 5)
    curves = read_curves(io.StringIO(frame.to_csv()))
    assert (len(curves), list(curves.covariates)) == (10, ["time"])


def test_a_table_that_is_both_long_and_wide_is_read_with_a_warning():
    text = "id,t,y,6,7\na,1,2,5,6\n"
    with pytest.warns(UserWarning, match="--layout long"):
        assert read_curves(io.StringIO(text)).y.tolist() == [5, 6]
    assert read_curves(io.StringIO(text), layout="long").y.tolist() == [2]


def test_where_keeps_rows_by_a_column_a_covariate_or_an_id():
    def read(text, **options):
        return read_curves(io.StringIO(text), **options)

    left = read(TRACTS, y="fa", where={"Tract": "left"})
    assert_curves(left, ABC, [0, 1, 2])
    assert "Left out 'md'" in left.summary() and "Kept 9 of 18" in left.summary()
    people = {"id": ABC, "age": [10, 20.5, 30]}
    assert_curves(read(WIDE, covariates=people, where={"age": [10, 20.5]}), ABC[:2], [6, 7, 8])
    assert_curves(read(PLATE, where={"id": "A1"}), ["A1"], [0, 1, 2])
    for where, words in (({"tract": "lft"}, "only 'left', 'right'"), ({"trac": 1}, "'tract'")):
        with pytest.raises(InputError, match=words):
            read(TRACTS, y="fa", id=["subject", "tract"], where=where)


def test_participants_of_bids():
    people = io.StringIO("participant_id\tage\nsub-03\t20\nsub-01\t30\nsub-02\tn/a\n")
    curves = read_curves(io.StringIO(rows("subject,6,7", "01", "02", "03")), covariates=people)
    assert curves.covariates.age.fillna(0).to_dict() == {"01": 30, "02": 0, "03": 20}
    assert "'01' with 'sub-01'" in curves.summary()


def waves(size, count):
    """A column for each of `count` smooth series."""
    return (5 + np.cos(np.arange(size)[:, None] / 9 + np.arange(count) * 2)).round(2)


def test_the_row_names_of_reshape_are_not_the_points_of_a_long_table(recwarn):
    ids, days = np.repeat(np.arange(1, 31), 4), np.tile([3, 7, 10, 14], 30)
    y = np.random.default_rng(0).integers(1, 4, 120)
    names = [f"{one}.{k % 4 + 1}" for k, one in enumerate(ids)]
    table = pd.DataFrame({"arm": ids // 16, "day": days, "y": y, "id": ids}, names)
    curves = read_curves(io.StringIO(table.to_csv()))
    assert (len(curves), curves.t.tolist(), curves.y.tolist()) == (30, list(days), list(y))


@pytest.mark.parametrize(
    ("row_names", "name", "t"),
    [
        (range(1, 9), "Quarter", [f"{year} Q{k}" for year in (2020, 2021) for k in range(1, 5)]),
        (["NA"] * 8, "year", range(2001, 2009)),
    ],
)
def test_row_names_do_not_hide_a_column_of_times(row_names, name, t):
    table = pd.DataFrame(waves(8, 3), row_names, ["rent", "food", "fuel"])
    table.insert(0, name, t)
    curves = read_curves(io.StringIO(table.to_csv()))
    assert curves.ids.tolist() == ["rent", "food", "fuel"]
    assert curves.y.tolist() == waves(8, 3).T.ravel().tolist()


def test_two_points_after_row_numbers_are_a_header():
    curves = read_curves(io.StringIO(rows(",site,1999,2000", "1,a", "2,b", "3,c")))
    assert_curves(curves, ABC, [1999, 2000])


def test_gaps_at_the_first_point_are_no_further_rows_of_the_header():
    curves = read_curves(io.StringIO("X10,X20,X30,X40\n,,3,4\n,,,8\n1,2,3,5\n2,3,4,6\n"))
    assert np.diff(curves.offsets).tolist() == [2, 1, 4, 4]
    assert curves.t[:3].tolist() == [30, 40, 40]


def smooth_rows(size, count):
    levels = np.random.default_rng(0).normal(size=(size, 1))
    return (levels + np.cos(np.arange(count) / 3)).round(2)


YEARS, SEASON = [f"year{k}" for k in range(2001, 2006)], ["Apr", "May", "Jun", "Jul", "Aug"]
DAYS_OF_WORK = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday"]
SLOTS = [f"slot {letter}" for letter in "abcdefghijklmnopqrstuvwx"]
# name: (table, the number of curves)
CUSTOMARY = {
    "names that spell points, after sorted ages": (
        pd.DataFrame(waves(40, 5), columns=YEARS).rename_axis("age").reset_index(),
        40,
    ),
    "months and one more column, after years": (
        pd.DataFrame(waves(12, 6), range(2001, 2013), [*SEASON, "Annual"])
        .rename_axis("Year")
        .reset_index(),
        6,
    ),
    "weekdays before named columns": (
        pd.DataFrame(smooth_rows(5, 24), DAYS_OF_WORK, SLOTS).rename_axis("when").reset_index(),
        24,
    ),
}


@pytest.mark.parametrize("name", CUSTOMARY)
def test_a_table_that_could_be_transposed_is_read_by_custom_with_a_warning(name):
    table, count = CUSTOMARY[name]
    with pytest.warns(UserWarning, match="may be wrong"):
        assert len(read_curves(table)) == count


def test_row_numbers_speak_no_more_for_curves_in_columns_when_they_have_a_name():
    pay = pd.DataFrame(waves(60, 3), columns=["re4", "re5", "re8"])
    table = pd.DataFrame({"rownames": range(1, 61), "age": [30, 45, 22] * 20}).join(pay)
    with pytest.warns(UserWarning, match="each row is a curve"):
        assert read_curves(table).grid().tolist() == [4, 5, 8]
