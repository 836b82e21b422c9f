"""A table with a row for each basis, whose counts are a printed dictionary in one cell."""

import re

from ....errors import InputError
from ...checks import shown
from ..form import Form, Inner
from ..parsing.counts import COUNT_OPTIONS
from ..parsing.json_text import Document, describe_keys
from ..parsing.source import Source
from ..read_options import ReadOptions

_DICTIONARY = re.compile(r"(?:Counter\(|Counts\()?(\{.*})\)?", re.DOTALL)
_BARE_KEY = re.compile(r"(?<=[{,])\s*([-+]?[0-9]+)\s*:")
_NUMPY_NUMBER = re.compile(r"np\.(?:u?int|float)[0-9]+\(([^()]*)\)")


def _matches(source: Source) -> bool:
    table = source.table
    if not table or table.header.kind != "totals" or "label" not in table.header.roles:
        return False
    return not source.entries and "{" in next(table.rows())[1][table.header.roles["count"]]


def _read(source: Source, options: ReadOptions) -> Inner:
    assert source.table
    table, roles = source.table, source.table.header.roles
    places, records = [], []
    for place, row in table.rows():
        try:
            if not (match := _DICTIONARY.fullmatch(cell := row[roles["count"]])):
                raise InputError(
                    f"expected counts such as {{'0': 480, '1': 520}}, found {shown(cell)}"
                )
            text = _BARE_KEY.sub(r'"\1":', _NUMPY_NUMBER.sub(r"\1", match[1]))
            record = {"basis": row[roles["label"]], "counts": Document(text).data}
        except InputError as error:
            cause = str(error).removeprefix("line 1").lstrip(":, ")
            raise type(error)(f"{table.describe(place)}: {cause}") from None
        if "shots" in roles and row[roles["shots"]]:
            record["shots"] = row[roles["shots"]]
        places.append(place)
        records.append(record)

    def describe(path: tuple[int, ...]) -> str:
        return table.describe(places[path[0]]) + f", {describe_keys(path[2:])}" * (len(path) > 2)

    return Inner(Source(given=records, places=describe), options)


FORM = Form("a table of counts", _matches, _read, options=COUNT_OPTIONS)
