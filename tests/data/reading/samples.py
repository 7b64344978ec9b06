"""One small study, as a wide and as a long file, and the check that it was read right."""

import json
import re

import numpy as np

from cafmmm import read_curves

WIDE = """\
id,age,site,6,6.5,7
007,10,Zürich,0.25,-1.5,3
08,12.5,Orléans,0.5,,2.75
a9,8,Zürich,1.25,0.75,1500
"""
LONG = """\
id,t,y,age,site
007,6,0.25,10,Zürich
007,6.5,-1.5,10,Zürich
007,7,3,10,Zürich
08,6,0.5,12.5,Orléans
08,6.5,,12.5,Orléans
08,7,2.75,12.5,Orléans
a9,6,1.25,8,Zürich
a9,6.5,0.75,8,Zürich
a9,7,1500,8,Zürich
"""
IDS, T = ["007", "08", "a9"], [6, 6.5, 7]
Y = np.array([[0.25, -1.5, 3], [0.5, np.nan, 2.75], [1.25, 0.75, 1500]])
AGE, SITE = [10, 12.5, 8], ["Zürich", "Orléans", "Zürich"]


def read(folder, content, name="study.csv", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_curves(path, **options)


def assert_values(curves):
    assert curves.t.tolist() == [6, 6.5, 7, 6, 7, 6, 6.5, 7]
    assert curves.y.tolist() == Y[~np.isnan(Y)].tolist()
    assert curves.offsets.tolist() == [0, 3, 5, 8]


def assert_study(curves):
    assert_values(curves)
    assert curves.ids.tolist() == IDS
    assert curves.covariates.rename(columns=str.lower).to_dict("list") == {"age": AGE, "site": SITE}


def advice(message):
    """The options that a refusal or a note offers, each as keyword arguments."""
    offers = []
    pattern = r'(\) and )?(\w+)=(True|\d+|"[^"]*"|\[.*?\]|\{.*?\}) \(--'
    for joined, name, value in re.findall(pattern, str(message)):
        offers.append(
            (offers.pop() if joined else {}) | {name: value == "True" or json.loads(value)}
        )
    return offers
