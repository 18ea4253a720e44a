"""Pick what a chart shows, from the words that a caller gave."""

from collections.abc import Mapping, Sequence

from flintpy.errors import InputError, listing, suggest


def matching(rows: Sequence[Mapping[str, str]], choices: Mapping[str, object]) -> list[int]:
    """The positions of the rows that agree with every choice other than None."""
    if not rows:
        raise InputError("there is nothing to chart; the model needs `results`, or fluxes")
    kept = list(range(len(rows)))
    known = dict.fromkeys(column for row in rows for column in row)
    for column, wanted in choices.items():
        if wanted is None:
            continue
        if column not in known:
            raise InputError(f"this chart takes no `{column}`; {suggest(column, known)}")
        offered = dict.fromkeys(rows[at][column] for at in kept if rows[at].get(column))
        if str(wanted) not in offered:
            raise InputError(f"there is no {column} `{wanted}` here; {suggest(wanted, offered)}")
        kept = [at for at in kept if rows[at].get(column) == str(wanted)]
    return kept


def choose(rows: Sequence[Mapping[str, str]], choices: Mapping[str, object]) -> int:
    """The position of the one row that agrees."""
    kept = matching(rows, choices)
    for column in ("result", *rows[kept[0]]):
        offered = dict.fromkeys(rows[at].get(column, "") for at in kept)
        if len(offered) > 1:
            raise InputError(f"say which `{column}` to chart; the choices are {listing(offered)}")
    return kept[0]
