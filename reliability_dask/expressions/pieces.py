"""Takes an expression apart into the smooth pieces whose least, or greatest, is its value.

min, max and abs make pieces, and any other operation is applied to each piece in turn. That keeps their order, or
reverses it, as long as the operation is monotonic. A piece that it carries past the true value is NaN in that row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from reliability_dask.expressions import operations
from reliability_dask.expressions.derived import Derived
from reliability_dask.expressions.expression import Expression, Step
from reliability_dask.expressions.operations import INDEX, is_array
from reliability_dask.records.findings.pieces import Pieces

_SENSES = {"min": -1, "max": 1}
# Sums and chains of envelopes multiply their pieces. No step makes more than the greater of these: a number, and a
# multiple of all the numbers that are read. An operand that would go beyond counts as one piece.
MOST_PIECES, MOST_GROWTH = 4096, 4
NUDGE = 1e-4  # relative; it shows whether an operation rises or falls with an operand


@dataclass(frozen=True, eq=False)
class _Envelope:
    value: Any
    pieces: np.ndarray  # by row, element and piece; a number has one element
    sense: int = 0  # 1 if the value is the greatest piece, -1 if the least, and 0 if there is only one
    names: Sequence[str] = ("",)
    array: str = ""  # the name that its elements go by

    def whole(self) -> "_Envelope":
        return _whole(self.value, self.array)


def _whole(value: Any, array: str = "") -> _Envelope:
    return _Envelope(value, value[:, :, None] if is_array(value) else np.reshape(value, (-1, 1, 1)), array=array)


def pieces_of(expression: Expression, derived: Derived, values: Mapping[str, Any], rows: int) -> Pieces | None:
    """None if there is only one. An array fails where any element does, so its elements are pieces of a minimum."""
    named: dict[str, _Envelope] = {}
    needed = derived.needed_for(expression.names)
    read = (step.label for each in (expression, *needed.values()) for step in each.steps if not step.arguments)
    size = sum(values[name].shape[1] if name not in needed and is_array(values.get(name)) else 1 for name in read)
    applied = partial(_applied, room=max(MOST_PIECES, MOST_GROWTH * size))

    def operand(step: Step) -> _Envelope:
        if step.action is not None:
            return _whole(step.action)
        return named.get(step.label) or _whole(np.asarray(values[step.label], float), step.label)

    for name, each in needed.items():
        named[name] = replace(each.fold(operand, applied), array=name)
    g = expression.fold(operand, applied)
    g = _over_elements(operations.reduced("min", g.value), g, _SENSES["min"]) if is_array(g.value) else g
    if len(g.names) < 2:
        return None
    pieces = np.where(np.isfinite(g.pieces[:, 0]) & np.isfinite(np.reshape(g.value, (-1, 1))), g.pieces[:, 0], np.nan)
    names = [name or expression.text for name in g.names]
    return Pieces("max" if g.sense > 0 else "min", np.broadcast_to(pieces, (rows, len(names))), names)


def _applied(step: Step, operands: Sequence[_Envelope], room: int) -> _Envelope:
    value, first = step.apply([each.value for each in operands]), operands[0]
    array = next((each.array for each in operands if is_array(each.value)), "")
    most = room // max(_whole(value).pieces.shape[1], 1)  # for each element
    if step.reduces and not is_array(first.value):
        return first
    if step.label in _SENSES and step.reduces:
        found = _over_elements(value, first, _SENSES[step.label])
    elif step.label in _SENSES:
        found = _side_by_side(value, step, operands, most)
    elif step.label == INDEX and is_array(first.value):
        chosen = operations.positions(operands[1].value, first.value.shape[1])
        found = replace(first, value=value, pieces=first.pieces[np.arange(len(first.pieces)), chosen][:, None])
    elif step.label == "abs" and not first.sense:
        found = _Envelope(value, np.concatenate([first.pieces, -first.pieces], axis=2), _SENSES["max"], ("", ""))
    elif step.reduces or step.compares or step.label in ("where", INDEX) or not any(each.sense for each in operands):
        found = _whole(value)
    else:
        found = _piece_by_piece(value, step, operands, most)
    return replace(found, array=array)


def _over_elements(value: Any, operand: _Envelope, sense: int) -> _Envelope:
    own = operand if operand.sense == sense else operand.whole()
    rows, length, count = own.pieces.shape
    names = [f"{own.array}[{i}]{name and ': '}{name}" for i in range(length) for name in own.names]
    return _Envelope(value, own.pieces.reshape(rows, 1, length * count), sense, names) if length else _whole(value)


def _side_by_side(value: Any, step: Step, operands: Sequence[_Envelope], most: int) -> _Envelope:
    sense = _SENSES[step.label]
    own = [each if each.sense == sense else each.whole() for each in operands]
    excess = sum(len(each.names) for each in own) - most
    for i in sorted(range(len(own)), key=lambda i: -len(own[i].names)):
        if excess > 0:
            excess, own[i] = excess - len(own[i].names) + 1, own[i].whole()
    shape = _whole(value).pieces.shape[:2]
    pieces = np.concatenate([np.broadcast_to(each.pieces, (*shape, len(each.names))) for each in own], axis=2)
    names = [name or source for each, source in zip(own, step.sources, strict=True) for name in each.names]
    return _Envelope(value, pieces, sense, names)


def _piece_by_piece(value: Any, step: Step, operands: Sequence[_Envelope], most: int) -> _Envelope:
    """The operand with most pieces decides the sense, and the other keeps its own only if they agree with that."""
    senses = [each.sense and each.sense * _direction(value, step, operands, i) for i, each in enumerate(operands)]
    leader = max(range(len(operands)), key=lambda i: len(operands[i].names) * abs(senses[i]))
    if len(operands[leader].names) > most:
        return _whole(value)
    exact, has_room = _whole(value).pieces, np.prod([len(each.names) for each in operands]) <= most
    kept = [
        each if i == leader or (has_room and senses[i] == senses[leader]) else each.whole()
        for i, each in enumerate(operands)
    ]
    crossed = [kept[0].pieces] if len(kept) == 1 else [kept[0].pieces[..., None], kept[1].pieces[:, :, None]]
    pieces = step.action(*crossed).reshape(*exact.shape[:2], -1)
    names = [", ".join(filter(None, pair)) for pair in product(*(each.names for each in kept))]
    return _Envelope(value, np.where(senses[leader] * (pieces - exact) > 0, np.nan, pieces), senses[leader], names)


def _direction(value: Any, step: Step, operands: Sequence[_Envelope], position: int) -> int:
    """1 if the operation rises with this operand in most rows, and -1 if it falls."""
    nudged = [each.value for each in operands]
    nudged[position] = nudged[position] + NUDGE * np.where(nudged[position] == 0, 1.0, np.abs(nudged[position]))
    return -1 if np.nansum(np.sign(step.apply(nudged) - value)) < 0 else 1
