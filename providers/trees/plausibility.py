"""Catch sizes in the wrong unit. A diameter in millimetres gives hundreds of times the biomass."""

import re

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Sheet

from .census import Census

_GIRTH = {"girth", "gbh", "cbh", "circ", "circumference", "circonference", "cap", "perimeter"}
_UNITS = {"mm": "/ 10", "m": "* 100", "in": "* 2.54", "inch": "* 2.54", "inches": "* 2.54"}
_FIX = (
    "`diameter` is in cm, so write `COLUMN / 10` for millimetres, or `COLUMN / 3.1416` for a girth"
)

_WIDEST, _VERY_WIDE = 1200.0, 300.0
"""In cm. No living trunk is wider than the first."""
_NO_FOREST, _VERY_DENSE = 500.0, 90.0
"""Basal areas in m2/ha. Tropical forests have 15 to 45, and old redwoods up to about 350."""


def check_name(text: str | float, sheet: Sheet) -> None:
    """A bare column whose name says that it is no diameter in centimetres."""
    if not (isinstance(text, str) and (column := sheet.find(text))):
        return
    words = re.findall(r"[a-z]+", re.sub(r"1[._,]?30? ?m", "", column.name.casefold()))
    words = [re.sub(r"^(dbh|dap|dhp|diam)(?=mm$)", "", word) for word in words]
    units = [] if "cm" in words else [_UNITS[word] for word in words if word in _UNITS]
    steps = [*units[-1:], *["/ 3.1416"] * bool(_GIRTH.intersection(words))]
    if steps:
        name = column.name if column.name.isidentifier() else f"`{column.name}`"
        raise InputError(
            f"by its name, the column `{column.name}` of {sheet.name} is no diameter in cm; write "
            f'diameter: "{name} {" ".join(steps)}", or "{name} * 1" if it is one'
        )


def check_sizes(census: Census, area: Array, written: str | float) -> None:
    trees, diameter = census.trees, census.diameter
    check_name(written, trees)
    for row in np.flatnonzero(~((area > 0) & (area <= 60)))[:1]:
        raise InputError(
            f"{trees.place(row)}: this tree's `plot_area` is {area[row]:g}; give hectares, above "
            "0 (400 m2 is 0.04), or leave the tree out with `where`"
        )
    basal = census.by_visit(np.pi * (diameter / 200) ** 2 / area)
    usual, widest = np.median(basal[basal > 0]), diameter.argmax()
    if usual > _NO_FOREST:
        raise InputError(
            f"{trees.name}: the plots' basal area is about {usual:,.0f} m2/ha, which no forest "
            f"has; {_FIX}, and check `plot_area`"
        )
    if diameter[widest] > _WIDEST:
        raise InputError(
            f"{trees.place(widest)}: a diameter of {diameter[widest]:g} cm is more than any "
            f"tree's; correct it. {_FIX}"
        )
    if diameter[widest] < 2.5:
        warn(
            f"{trees.name}: the largest diameter is {diameter[widest]:g} cm; if these are metres, "
            "write `diameter: COLUMN * 100`"
        )
    if (dense := np.flatnonzero(basal > _VERY_DENSE)).size:
        plots = listing((f"{census.name_of(at)} ({basal[at]:,.0f})" for at in dense.tolist()), 5)
        warn(
            f"{trees.name}: few forests have a basal area over {_VERY_DENSE:g} m2/ha, as these "
            f"plots do: {plots}; {_FIX}, and check `plot_area`"
        )
    elif len(diameter) >= 20 and (diameter.min() > 30.5 or 15.5 < diameter.min() < 16.5):
        warn(
            f"{trees.name}: the smallest diameter is {diameter.min():g} cm, which suggests another "
            f"measure; {_FIX}"
        )
    if (wide := np.flatnonzero(diameter > _VERY_WIDE)).size and usual <= _VERY_DENSE:
        places = listing((f"{trees.place(row)} ({diameter[row]:g})" for row in wide), 5)
        warn(
            f"few trees are over {_VERY_WIDE:g} cm wide, and one can outweigh its plot: {places}; "
            "check for millimetres, or a lost decimal mark"
        )


def refuse_outside(sheet: Sheet, values: Array, low: float, high: float, what: str) -> None:
    """`what` has a {} for the value. NaN passes."""
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise InputError(f"{sheet.place(row)}: " + what.format(f"{values[row]:g}"))
