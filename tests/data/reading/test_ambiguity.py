"""A file that could be read in two ways is refused, and the option in the message settles it."""

import pytest

from cafmmm import InputError, read_curves
from tests.data.reading.samples import LONG, WIDE, read

# name: (file, part of the message, the options that settle it, the values then read)
AMBIGUOUS = {
    "repeated id": (
        "ID,hem,1,2\n1,l,5,6\n1,r,7,8\n",
        'id=["ID", "hem"] (--id ID --id hem)',
        {"id": ["ID", "hem"]},
        [5, 6, 7, 8],
    ),
    "repeated id, long": (
        "id,t,y,hem\n1,1,5,l\n1,1,6,r\n",
        "--id id --id hem",
        {"id": ["id", "hem"]},
        [5, 6],
    ),
    "repeated point": ("id,t,y\n1,1,5\n1,1,6\n", "--keep-repeats", {"keep_repeats": True}, [5, 6]),
    "same point twice": ("id,1,1.0\na,5,6\n", "--keep-repeats", {"keep_repeats": True}, [5, 6]),
    "varying covariate": (
        "id,t,y,bmi\n1,1,5,20\n1,2,6,21\n",
        "--ignore bmi",
        {"ignore": "bmi"},
        [5, 6],
    ),
    "case": (
        "id,g,1,2\na,F,5,6\nb,f,7,8\n",
        "--letter-case",
        {"letter_case": "keep"},
        [5, 6, 7, 8],
    ),
    "case of ids": ("id,t,y\na,2,5\nA,1,6\n", "--letter-case", {"letter_case": "merge"}, [6, 5]),
    "1,234 grouped": ('id,1,2\na,"1,234",5\n', "--decimal .", {"decimal": "."}, [1234, 5]),
    "1,234 decimal": ("id;t;y\na;1;1,234\n", "--decimal ,", {"decimal": ","}, [1.234]),
    "1.234 among counts": ("id;1;2\na;1.234;548\n", "--decimal", {"decimal": ","}, [1234, 548]),
    "x1 beside X6": ("id,x1,x2,X6,X7\na,1,2,5,6\n", "--y X6:X7", {"y": "X6:X7"}, [5, 6]),
    "x1 beside x6": ("id,x1,x2,x6,x7,x8\na,1,2,5,6,7\n", "--y x6:x8", {"y": "x6:x8"}, [5, 6, 7]),
    "damaged point": ("id,6,6.S,7,8\na,5,0,6,7\n", "'6.S'", {"ignore": "6.S"}, [5, 6, 7]),
    "plain vectors": ("id,u,v\na,5,6\n", "--y u:v", {"y": ["u", "v"]}, [5, 6]),
    "no header": ("1.5,2,4\n5,6,7\n", "--header-row 0", {"header_row": 0}, [1.5, 2, 4, 5, 6, 7]),
    "uneven grid, no ids": ("1.5,2,4\n5,6,7\n", "--header-row 1", {"header_row": 1}, [5, 6, 7]),
    "either way": (
        ",s1,s2\n0,1,2\n1,3,4\n2,5,6\n",
        "--layout",
        {"layout": "columns"},
        [1, 3, 5, 2, 4, 6],
    ),
    "no header, with words": (
        "a,m,1,2,9\nb,f,5,6,7\n",
        "--header-row 0",
        {"header_row": 0, "id": "1", "y": "3:5"},
        [1, 2, 9, 5, 6, 7],
    ),
    "two times": ("id,time,freq,y\na,1,1,5\na,1,2,6\n", "--t", {"t": "freq"}, [5, 6]),
    "unknown names": ("a,b,c\n1,1,5\n1,2,6\n", "--id", {"id": "a", "t": "b", "y": "c"}, [5, 6]),
    "word for a gap": ("id,1,2\na,lost,6\n", "line 2", {"missing": "lost"}, [6]),
    "code for a gap": ("id,1,2,3\na,-999.0,6,7\n", "--missing=-999", {"missing": -999}, [6, 7]),
    "word among numbers": (
        "id,n,t,y\na,1,1,5\nb,2,1,6\nc,3+,1,7\n",
        "--factors n",
        {"factors": "n"},
        [5, 6, 7],
    ),
    "empty curve": ("id,1,2\na,5,6\nb,,\n", "'b'", {"drop_empty": True}, [5, 6]),
    "empty curve, long": ("id,t,y\na,1,5\nb,1,NA\n", "--drop-empty", {"drop_empty": True}, [5]),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_message_names_the_option_that_settles_it(tmp_path, name):
    content, message, options, values = AMBIGUOUS[name]
    with pytest.raises(InputError) as error:
        read(tmp_path, content)
    assert message in str(error.value)
    assert read(tmp_path, content, **options).y.tolist() == values


def test_what_the_options_do_to_ids_and_levels(tmp_path):
    text = "id,g,1,2\na,F,5,6\nb,f,7,8\nc,f,1,2\nd,m,,\n"
    curves = read(tmp_path, text, letter_case="merge", drop_empty=True)
    assert curves.covariates.g.tolist() == ["f"] * 3
    assert "Dropped 1 with no values: 'd'." in curves.notes
    sides = read(tmp_path, AMBIGUOUS["repeated id"][0], id=["ID", "hem"])
    assert sides.covariates.hem.to_dict() == {"1_l": "l", "1_r": "r"}


def test_a_code_page_that_was_guessed_is_shown_and_can_be_given(tmp_path):
    data = "id,1,2\nŁódź,5,6\nKraków,7,8\n".encode("cp1250")
    assert read(tmp_path, data, encoding="cp1250").ids[0] == "Łódź"
    curves = read(tmp_path, data)
    assert f"which gives {curves.ids[0]!r}" in curves.summary() and "--encoding" in curves.summary()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("id,t,y\n", {}, "no rows"),
        ("id\na\n", {}, "only one column"),
        ("id,1,2\na,,\n", {}, "every one is missing"),
        (WIDE[:-10], {}, "Line 4 .* 5 cells"),
        (WIDE.replace("0.25", "0,25"), {}, "Line 2 .* 7 cells"),
        ("id,t,y\n1,1,0,5\n2,1,0,7\n", {}, "Line 2 .* 4 cells"),
        (WIDE.replace("08,", '"08,'), {}, "line 3 .* quote"),
        (WIDE.replace("1500", "inf"), {}, "'inf' in line 4"),
        (WIDE.replace("1500", "1_500"), {}, "'1_500' in line 4"),
        (WIDE.replace("6.5", "6"), {}, "more than once: '6'"),
        (WIDE.replace("6.5", ""), {}, "no column name"),
        (LONG.replace("08,7", ",7"), {}, "no id in line 7"),
        (LONG.replace("08,7", "08,"), {}, "line 7 .* has no t"),
        (LONG, {"y": "yy"}, "Did you mean 'y'"),
        (LONG, {"y": "t"}, "different columns"),
        (LONG, {"ignore": "agee"}, "Did you mean 'age'"),
        (LONG, {"layout": "tall"}, "layout must be"),
        (LONG, {"encoding": "klingon"}, "Unknown encoding"),
        (b"\x00\x01\x02\x03" * 3 + b"\xff" * 99, {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "damaged"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_broken_files(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **options)


def test_sources_that_are_not_there(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(InputError, match="Cannot read"):
            read_curves(source)
