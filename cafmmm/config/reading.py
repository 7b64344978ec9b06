"""Options that say how to read a data file, and which part of it to use."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

import cafmmm
from cafmmm import data
from cafmmm.config.base import Commas, Many, Named, Number, Options, Place, Whole, option, placed


def _placed_points(value: str | float, info: ValidationInfo) -> str | float:
    is_file = isinstance(value, str) and value.lower().endswith((".npy", ".rds"))
    return str(placed(Path(str(value)), info)) if is_file else value


Names = Many[str] | None
Points = Many[Annotated[str | float, AfterValidator(_placed_points)]] | None


class FileOptions(Options):
    """The keyword arguments of `read_curves`, under the same names."""

    covariates: Place | None = option(None, "A second table of covariates, joined by id.", "FILE")
    id: Names = option(None, "Column of ids; repeatable.", "NAME", repeat=True)
    t: Points = option(
        None, "Column, or npy or rds file, of points; repeatable.", "NAME", repeat=True
    )
    y: Names = option(None, "Column of values, or FIRST:LAST; repeatable.", "NAME", repeat=True)
    layout: str | None = option(None, "long, wide (curves in rows) or columns.", "NAME")
    ignore: Names = option(None, "Column or curve to leave out; repeatable.", "NAME", repeat=True)
    factors: Names = option(None, "Covariate to keep as text; repeatable.", "NAME", repeat=True)
    missing: Names = option(None, "A spelling of a missing value; repeatable.", "TEXT", repeat=True)
    letter_case: str | None = option(None, "merge or keep names that differ only by case.", "NAME")
    keep_repeats: bool = option(False, "Keep several values at one point of a curve.")
    drop_empty: bool = option(False, "Drop, and list, curves that have no values.")
    decimal: str | None = option(None, "The decimal mark, . or ,", "MARK")
    delimiter: str | None = option(None, "One character, tab or space.", "TEXT")
    encoding: str | None = option(None, "Text encoding, such as cp1250.", "NAME")
    header_row: Whole | None = option(None, "Row of the column names, from 1; 0 for none.", "N")
    sheet: str | None = option(None, "The workbook's sheet of curves.", "NAME")
    t_name: Names = option(None, "Label of the points in figures; repeatable.", "TEXT", repeat=True)
    y_name: str | None = option(None, "Label of the values in figures.", "TEXT")
    where: Named[Many[str | bool]] | None = option(
        None, "Keep only the rows with such a value; repeatable.", "NAME=V,...", repeat=True
    )
    t_unit: str | None = option(None, "For times: seconds, minutes, hours, days or weeks.", "NAME")
    t_origin: Annotated[str, BeforeValidator(str)] | None = option(
        None, "For times: start, midnight, first or a date.", "TEXT"
    )
    date_format: str | None = option(None, "The form of dates, such as %d/%m/%Y.", "TEXT")
    join: str | None = option(None, "Join the covariates by id or by position.", "NAME")


Transform = Literal["log", "log10", "sqrt", "relative", "center", "snv", "detrend", "flatten"]


class ReadingOptions(FileOptions):
    """How to read a file, and which of its points and curves to keep."""

    between: tuple[Commas[Number], Commas[Number]] | None = option(
        None, "Keep the points from LO to HI; for surfaces, as in '1,8 5,20'.", "LO HI"
    )
    drop_missing: bool = option(False, "Drop, and list, curves that lack a covariate in use.")
    transform: Commas[Transform] | None = option(
        None,
        "log, log10, sqrt, relative, center, snv, detrend or flatten; repeatable.",
        "NAME",
        repeat=True,
    )

    def read(self, path: Path) -> "cafmmm.Curves":
        """The curves in `path`, cut to `between` and then transformed."""
        curves = cafmmm.read_curves(
            path, **{name: getattr(self, name) for name in FileOptions.model_fields}
        )
        if self.between is not None:
            low, high = (end[0] if len(end) == 1 else end for end in self.between)
            curves = curves.between(low, high, drop_empty=self.drop_empty)
        for name in self.transform or ():
            curves = curves.transform(name)
        return curves

    def complete(self, curves: "cafmmm.Curves", formulas: Iterable[str | None]) -> "cafmmm.Curves":
        """With `drop_missing`, the curves that have every covariate of the formulas."""
        used = [
            name
            for formula in formulas
            if formula
            for name in data.syntax.parse(formula).names.values()
        ]
        return curves.drop_missing(*dict.fromkeys(used)) if self.drop_missing and used else curves
