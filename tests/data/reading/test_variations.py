"""Ordinary variations give the same result as the clean file."""

import gzip
import re

import pytest

from tests.data.reading.samples import AGE, LONG, SITE, WIDE, assert_study, assert_values, read


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def cells(change):
    return lambda text: "".join(",".join(change(r.split(","))) + "\n" for r in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


def gap(spelling):
    return lambda text: text.replace(",,", f",{spelling},")


def row_numbers(first):
    return lambda text: "".join(
        f"{f'{i},' if i else first}{line}\n" for i, line in enumerate(text.splitlines())
    )


CODECS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
VARIATIONS = {
    "clean": str,
    **{codec: lambda text, codec=codec: text.encode(codec) for codec in CODECS},
    **{f"gap {s}": gap(s) for s in ["NA", "NaN", "n/a", "#N/A", "NULL", ".", "-", "None", " "]},
    "gzip": lambda text: gzip.compress(text.encode()),
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: gap("NA")(text).replace(",", "   "),
    "declared separator": lambda text: "sep=;\n" + european(text),
    "decimal commas": european,
    "quoted decimal commas": cells(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "thousands commas": lambda text: text.replace("1500", '"1,500.0"'),
    "thousands points": lambda text: european(text).replace("1500", "1.500,0"),
    "thousands spaces": lambda text: text.replace("1500", "1\u00a0500"),
    "typeset minus": lambda text: text.replace("-", "\u2212"),
    "decomposed accent": lambda text: text.replace("ü", "u\u0308", 1),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "titles": lambda text: "Study 4, resting state\nExported,2024\n\n" + text,
    "padded title": lambda text: "Study 4,,,,\n,,,,\n" + text,
    "comments": lambda text: "# a, b, c, d, e, f, g\n" + text + "# end\n",
    "blank rows": lambda text: text.replace("\n", "\n\n") + ",,,,\n",
    "joined files": lambda text: text.replace("\na9", "\n" + text.split()[0] + "\na9", 1),
    "trailing separators": cells(lambda row: [*row, "", ""]),
    "trailing separators below the header": lambda text: re.sub(r"(?m)^([0a].*)", r"\1,", text),
    "empty first column": cells(lambda row: ["", *row]),
    "padding": cells(lambda row: [f"  {cell} " for cell in row]),
    "capitals": header(str.upper),
    "subject column": header(lambda names: names.replace("id", "Subject ID")),
    "unnamed ids": header(lambda names: names.removeprefix("id")),
    "row numbers": row_numbers(","),
    "R row names": lambda text: row_numbers("")(gap("NA")(text)).replace(",", " "),
    "reversed columns": cells(lambda row: row[::-1]),
}


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("name", VARIATIONS)
def test_variation(tmp_path, text, name):
    assert_study(read(tmp_path, VARIATIONS[name](text)))


@pytest.mark.parametrize(
    "form", ["X{}", "{}Hz", "{} Hz", "cca_{}", "ch1_{}", "f-{}", "t={}", "P ({})"]
)
def test_grid_headers(tmp_path, form):
    names = ",".join(form.format(point) for point in ("6", "6.5", "7"))
    assert_study(read(tmp_path, WIDE.replace("6,6.5,7", names)))


@pytest.mark.parametrize(
    "names", ["-2,-1,0,1", "t-2,t-1,t0,t1", "X.2,X.1,X0,X1", "m_-2,m_-1,m_0,m_1"]
)
def test_negative_points(tmp_path, names):
    assert read(tmp_path, f"id,{names}\na,1,2,3,4\n").t.tolist() == [-2, -1, 0, 1]


@pytest.mark.parametrize("names", ["Frequency (Hz),Power", "month,cd4", "pos,value"])
def test_other_names_in_long_files(tmp_path, names):
    curves = read(tmp_path, LONG.replace("t,y", names))
    assert_study(curves)
    assert [*curves.t_names, curves.y_name] == names.split(",")


def test_unsorted_rows_and_covariates_given_once(tmp_path):
    head, *rows = LONG.splitlines()
    rows = [*rows[2::3], *(row.rsplit(",", 2)[0] + ",," for row in rows[1::3] + rows[::3])]
    assert_study(read(tmp_path, "\n".join([head, *rows])))


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_names_with_spaces_and_accents(tmp_path, text):
    curves = read(tmp_path, text.replace("age", "âge (années)").encode("cp1252"))
    assert curves.covariates["âge (années)"].tolist() == AGE
    assert "read as cp1252" in curves.summary()


def test_cleaned_names(tmp_path):
    assert_study(read(tmp_path, WIDE.replace("6,6.5,7", "x6,x6_5,x7")))


def test_curves_in_columns(tmp_path):
    body = "6,0.25,0.5,1.25\n6.5,-1.5,,0.75\n7,3,2.75,1500\n"
    curves = read(tmp_path, "Frequency,s1,s2,s3\n" + body)
    assert_values(curves)
    assert curves.ids.tolist() == ["s1", "s2", "s3"] and curves.t_names == ("Frequency",)
    assert_values(read(tmp_path, ",Ann,Bo,Cy\n" + body))
    transposed = f"id,007,08,a9\nage,10,12.5,8\nsite,{','.join(SITE)}\n{body}"
    assert_study(read(tmp_path, transposed, layout="columns"))


def test_surfaces(tmp_path):
    curves = read(tmp_path, "id,t1,t2,y\na,2,1,5\na,1,2,6\nb,1,1,7\n")
    assert curves.t.tolist() == [[1, 2], [2, 1], [1, 1]] and curves.y.tolist() == [6, 5, 7]
    named = read(tmp_path, "id,day,hour,y\na,2,1,5\na,1,2,6\nb,1,1,7\n", t=["day", "hour"])
    assert named.fingerprint() == curves.fingerprint()


def test_words_that_only_look_missing_or_numeric(tmp_path):
    text = "id,drug,zip,region,1,2\na,none,01,NA,1,2\nb,aspirin,02,EU,3,4\n"
    assert read(tmp_path, text).covariates.iloc[0].fillna("?").tolist() == ["none", "01", "?"]
    assert read(tmp_path, text, factors="region").covariates.region.tolist() == ["NA", "EU"]


def test_numbered_covariates_beside_a_plain_grid_are_noted(tmp_path):
    curves = read(tmp_path, WIDE.replace("age,site", "x1,x2"))
    assert_values(curves)
    assert "'x1' were read as covariates" in curves.summary()
