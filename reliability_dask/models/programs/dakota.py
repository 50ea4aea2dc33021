"""The two files through which Dakota talks to an analysis driver, in its standard format."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.run_text import RunText
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.inputs.model_settings import ModelSettings
from reliability_dask.tables.numbers import Unreadable, read_number, readings

PARAMETERS, RESULTS = "params.in", "results.out"
DEFAULT_RESPONSE = "response_fn_1"
_VALUE, _VALUE_AND_GRADIENT = 1, 3  # in the active set vector
_HESSIAN = re.compile(r"\[\s*\[.*?\]\s*\]", re.DOTALL)
_GRADIENT = re.compile(r"\[([^][]*)\]")


def with_file_names(command: Sequence[str], *, is_alone: bool) -> list[str]:
    """They replace {PARAMETERS} and {RESULTS}, or else end the command, unless that is one step among several."""
    named = [word.replace("{PARAMETERS}", PARAMETERS).replace("{RESULTS}", RESULTS) for word in command]
    has_names = named != list(command) or named[-2:] == [PARAMETERS, RESULTS]
    return named if has_names or not is_alone else [*named, PARAMETERS, RESULTS]


def environment(given: Mapping[str, str], study_dir: Path) -> dict[str, str]:
    """Dakota lets a driver call by name what lies in its work folder, or in the folder where Dakota was started."""
    path = os.pathsep.join([os.curdir, str(study_dir), given.get("PATH", os.defpath)])
    return {**given, "PATH": path, "DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}


def parameters_file(given: Mapping[str, Value], settings: ModelSettings, evaluation: int) -> bytes:
    """An array `a` becomes the variables a_1, a_2 and so on."""
    responses = settings.responses or (DEFAULT_RESPONSE,)
    request = _VALUE_AND_GRADIENT if settings.gradients else _VALUE
    inputs = [
        (f"{name}_{number}" if np.ndim(value) else name, element)
        for name, value in given.items()
        for number, element in enumerate(np.ravel(value), 1)
    ]
    lines = [
        (len(inputs), "variables"),
        *((f"{value:.15e}", name) for name, value in inputs),
        (len(responses), "functions"),
        *((request, f"ASV_{number}:{name}") for number, name in enumerate(responses, 1)),
        (len(inputs), "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, (name, _) in enumerate(inputs, 1)),
        (0, "analysis_components"),
        (evaluation, "eval_id"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in lines).encode()


def read_results(run: RunText, settings: ModelSettings) -> dict[str, Value]:
    text = run.whole(RESULTS)
    if text.lstrip().lower().startswith("fail"):
        raise RunFailed("rejected", f"The driver wrote FAIL into {RESULTS}.")
    values, order = _values(text.partition("[")[0], settings)  # gradients and Hessians follow in brackets
    blocks = _GRADIENT.findall(_HESSIAN.sub("", text)) if settings.gradients else []
    if not blocks:
        return values
    if len(blocks) != len(order):
        problem = f"{RESULTS} holds {len(blocks)} gradients for {len(order)} values."
        raise RunFailed("bad-output", f"{problem} Write one in brackets for each, or remove model.gradients.")
    return values | {
        settings.gradients[name]: np.array([_number(word, settings.decimal) for word in block.split()])
        for name, block in zip(order, blocks, strict=True)
        if name and name in settings.gradients
    }


def _values(text: str, settings: ModelSettings) -> tuple[dict[str, Value], Sequence[str | None]]:
    """By their labels where those are the responses' names, and otherwise by their order. Also that order."""
    values: list[float] = []
    responses = settings.responses or tuple(settings.gradients)
    labels: dict[str, int] = {}  # each one's place among the values
    may_be_label = False
    for word in text.split():
        if is_number := bool(readings(word)):
            values.append(_number(word, settings.decimal))
        elif may_be_label and not word[0].isdigit() and word[0] not in "+-.*":
            labels[word] = len(values) - 1
        else:
            raise RunFailed("bad-output", f"{RESULTS} has {word[:80]!r} where a number belongs.")
        may_be_label = is_number
    if (responses and set(responses) <= set(labels)) or (not responses and values and len(labels) == len(values)):
        by_place = {place: label for label, place in labels.items()}
        return {name: values[labels[name]] for name in responses or labels}, [*map(by_place.get, range(len(values)))]
    names = responses or (DEFAULT_RESPONSE,)
    if len(values) != len(names):
        problem = f"{RESULTS} holds {len(values)} values for {len(names)} responses. Name them all in model.responses."
        raise RunFailed("bad-output" if values else "missing-output", problem)
    return dict(zip(names, values, strict=True)), names


def _number(word: str, decimal: str | None) -> float:
    try:
        return read_number(word, decimal)
    except Unreadable as error:
        raise RunFailed("bad-output", f"{RESULTS} has {word[:80]!r}: {error}") from None
