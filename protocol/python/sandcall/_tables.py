"""pandas frames and series, and database rows, as lists and dicts."""

from __future__ import annotations

import sys

from ._format import Unserializable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any


def frame_rows(frame: Any) -> list[dict[str, object]]:
    labels = list(frame.columns)
    # Column by column, since a row would turn integers into floats where the two are mixed.
    columns = [frame.iloc[:, position].tolist() for position in range(len(labels))]
    if _is_labelled(frame.index):
        for level, name in reversed(list(enumerate(frame.index.names))):
            values = frame.index.get_level_values(level).tolist()
            # `set_index(..., drop=False)` leaves the same values in both places.
            if name in labels and columns[labels.index(name)] == values:
                continue
            unnamed = "index" if frame.index.nlevels == 1 else f"level_{level}"
            labels.insert(0, unnamed if name is None else name)
            columns.insert(0, values)
    keys = _keys(labels, "columns or index levels", "Rename one.")
    return [dict(zip(keys, row)) for row in zip(*columns)] if keys else [{} for _ in frame.index]


def series_items(series: Any) -> object:
    # The index of `value_counts()` holds the values that were counted, even if they are integers and it has no name.
    is_tally = series.name in ("count", "proportion") and not isinstance(series.index, sys.modules["pandas"].RangeIndex)
    if not (is_tally or _is_labelled(series.index)):
        return series.tolist()
    return dict(zip(_keys(series.index, "items", "Return its .reset_index() or .tolist()."), series.tolist()))


def sqlite_row(row: Any) -> dict[str, object]:
    fields: dict[str, object] = {}
    # By position, since a lookup by name ignores case and finds the first match.
    for name, value in zip(row.keys(), row):
        # A join repeats the column that it is made on, with the same value.
        if fields.setdefault(name, value) != value:
            advice = "Rename one with AS, or return tuple(row)."
            raise Unserializable(f'has two columns named "{name}", and an object can hold only one. {advice}')
    return fields


def _is_labelled(index: Any) -> bool:
    """Row numbers are int64 and have no name, also once filtering or sorting has left them out of order.

    Labels of that type cannot be told from them. Other integers can, such as the int32 of `index.year`.
    """
    return index.name is not None or (len(index) > 0 and str(index.dtype) != "int64")


def _keys(labels: Iterable[object], what: str, advice: str) -> list[str]:
    keys: dict[str, None] = {}
    for key in map(_key, labels):
        if key in keys:
            raise Unserializable(f'has two {what} labelled "{key}", and an object can hold only one. {advice}')
        keys[key] = None
    return list(keys)


def _key(label: Any) -> str:
    if isinstance(label, tuple):
        return ".".join(filter(None, map(_key, label)))
    return str(label.isoformat() if hasattr(label, "isoformat") else label)
