"""From bytes to text."""

import codecs
import re

from charset_normalizer import from_bytes

from cafmmm.data.names import listing
from cafmmm.data.reading.options import Alarm, option
from cafmmm.errors import InputError

_MARKED = ["utf_8", "utf_16", "utf_32"]
# Of those that fit equally well, the first is taken.
_UNMARKED = "cp1252 cp1250 cp1251 cp1253 cp932 cp949 gbk utf_16_le utf_16_be"


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text in Unicode, else in `encoding`, else in the code page that fits best."""
    try:
        tried = _MARKED + ([codecs.lookup(encoding).name] if encoding else _UNMARKED.split())
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}; try 'cp1252' or 'utf-16'.") from error
    tried = [codecs.lookup(one).name for one in tried]
    fits = sorted(
        (codec != "utf-8", match.chaos, tried.index(codec), str(match))
        for match in from_bytes(data, cp_isolation=tried, threshold=1e9, preemptive_behaviour=False)
        for codec in (codecs.lookup(one).name for one in match.could_be_from_charset)
        if "\0" not in str(match) and (not codec.endswith(("-le", "-be")) or "\n" in str(match))
    )
    if not fits:
        raise InputError(
            f"{name} is not a text file in {encoding or 'a usual encoding'}. Save it as CSV in "
            "UTF-8, or as xlsx, Parquet, netCDF, npz, rds or mat."
        )
    _, chaos, place, text = fits[0]
    if tried[place].startswith(("cp", "gbk")) and not encoding:
        words = dict.fromkeys(re.findall(r"\w{0,20}[^\0-\x7f]+\w*", text[:100_000]))
        rivals = [tried[k] for _, own, k, other in fits if own == chaos and other != text]
        note = (
            f"{name} is not UTF-8 and was read as {tried[place]}, which gives {listing(words, 4)}. "
            f"If that is misspelled, give {option('encoding', [*rivals, 'cp1250'][0])} or the like."
        )
        notes.append(Alarm(note) if rivals else note)
    return text.replace("\ufeff", "")
