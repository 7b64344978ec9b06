"""Choosing among the readings of a table: the best if it leads clearly, and else a question."""

from itertools import starmap

import numpy as np

from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import smoothness
from cafmmm.data.reading.options import Alarm, Hints, option
from cafmmm.data.reading.proposals import NAME_THEM, Reading, propose
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError

_CLEAR = 2.5  # The lead that settles it. Against the smoothness of the values, it takes twice that.


def read_table(table: Table, options: Hints) -> Draft:
    """The curves of `table`, in whichever layout they are."""
    readings = propose(table, options)
    smooth = {one: smoothness(one.curves()) if readings[1:] else 0 for one in readings}
    score = {one: smooth[one] + sum(one.signs.values()) for one in readings}
    best, *others = sorted(readings, key=score.__getitem__, reverse=True)
    smoother = {one for one in others if smooth[one] > max(1, smooth[best] + 0.5)}
    lead = {one: score[best] - score[one] for one in readings}
    margin = {one: np.inf if one.usual else 2 * _CLEAR for one in smoother}
    least = _CLEAR * (1 + best.asks)  # A question that is asked anyway may offer more.
    close = [best] + [one for one in others if lead[one] < margin.get(one, least)]
    in_doubt = close[1:] or best.asks
    faults = {one: in_doubt and _fault(table, options.giving(one.choice)) for one in close}
    if not (sound := [one for one in close if not faults[one]]):
        raise InputError(faults[best])
    if sound == [best] and not best.asks:
        return _built(best, smooth[best])
    offers = {one: " and ".join(starmap(option, one.choice.items())) for one in sound}
    ways = ", or ".join(f"{offer} if {one.words}" for one, offer in offers.items())
    # The usual reading of such a table stands, unless the names and the values both disfavour it.
    for one in sound:
        by_names = lead[one] < 1.5 or sum(one.signs.values()) >= 3
        by_values = one in smoother or (smooth[best] < 0 and not best.asks)
        if one.usual and (by_names or by_values):
            draft = _built(one, smooth[one])
            if len(set(draft.owner[~np.isnan(draft.y)])) == len(draft.keys) or options.drop_empty:
                doubt = f"{table.name} was read as if {one.words}, which may be wrong."
                draft.notes.append(Alarm(f"{doubt} Give {ways}."))
                return draft
    causes = (f" If instead {one.words}: {faults[one]}" for one in close if faults[one])
    cause = next((text for text in causes if faults[best] or "(--" in text), "")
    cause += f" {NAME_THEM}" * all(one.asks and "one value" not in one.words for one in sound)
    raise InputError(f"The layout of {table.name} is not certain. Give {ways}.{cause}")


def _built(reading: Reading, smooth: float) -> Draft:
    draft = reading.build()
    signs = [words for words, weight in reading.signs.items() if weight > 0]
    signs += ["the values are smooth along the points"] * (smooth > 1)
    draft.notes.insert(1, f"Evidence: {'; '.join(signs) or 'no other reading is left'}.")
    return draft


def _fault(table: Table, options: Hints) -> str | None:
    """The error that would meet a user who gave these options."""
    try:
        propose(table, options)[0].build()
    except InputError as error:
        return str(error)
    return None
