"""Writing and then reading keeps any table of curves."""

import io
import unicodedata

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from cafmmm import Curves, read_curves
from cafmmm.data.tables import table_text

SEEDED = settings(
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # Shrinking a failure takes minutes, and the examples are small.
    max_examples=30,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)
# Padding and the composition of accents are the two things that reading normalises.
LABELS = (
    st.text("aA0179 =+-@'\",;.#|\t\néß中", min_size=1, max_size=5)
    .map(lambda text: unicodedata.normalize("NFC", text.strip()))
    .filter(bool)
)
# What a file cannot say for itself: that these labels, and a value such as -999, are meant.
LITERAL = {"factors": "group", "letter_case": "keep", "missing": ""}


@st.composite
def studies(draw):
    def several(elements, size, **options):
        return draw(st.lists(elements, min_size=size, max_size=size, **options))

    count, size = draw(st.integers(1, 4)), draw(st.integers(2, 4))
    y = np.array([several(NUMBERS, size) for _ in range(count)])
    y[1:, 1:][np.reshape(several(st.booleans(), y[1:, 1:].size), y[1:, 1:].shape) > 0] = np.nan
    covariates = {"dose": several(NUMBERS, count), "group": several(LABELS, count)}
    ids = several(LABELS, count, unique=True)
    return Curves.from_arrays(y, several(NUMBERS, size, unique=True), covariates, ids=ids)


def wide(curves):
    values = curves.to_frame().pivot(index="id", columns="t", values="y")
    return curves.covariates.join(values)


def assert_same(read, curves):
    pd.testing.assert_frame_equal(
        read.to_frame(), curves.to_frame(), check_dtype=False, check_exact=True
    )


@SEEDED
@given(studies())
def test_tables_that_the_package_writes(curves):
    for table in (curves.to_frame(), wide(curves)):
        assert_same(read_curves(io.StringIO(table_text(table)), **LITERAL), curves)
        assert_same(read_curves(table, **LITERAL), curves)


@SEEDED
@given(
    studies(),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_other_dialects(curves, marks, encoding, line_end):
    for table in (curves.to_frame(), wide(curves).reset_index()):
        # Passing through `table_text` protects the labels, as any written table has them.
        cells = pd.read_csv(io.StringIO(table_text(table)), dtype=str, keep_default_na=False)
        table = table.assign(id=cells["id"], group=cells["group"])
        text = table.to_csv(sep=marks[0], decimal=marks[1], lineterminator=line_end, index=False)
        read = read_curves(io.BytesIO(text.encode(encoding)), decimal=marks[1], **LITERAL)
        assert_same(read, curves)
