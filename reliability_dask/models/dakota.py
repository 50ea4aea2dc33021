"""The two files through which Dakota talks to an analysis driver, in its standard format."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from reliability_dask.models.outputs import RunFailed, parse_number, read_text

PARAMETERS, RESULTS = "params.in", "results.out"
DEFAULT_RESPONSE = "response_fn_1"


def parameters_file(inputs: Mapping[str, float], responses: Sequence[str], evaluation: int) -> bytes:
    """Every function's value is asked for, and no derivative."""
    responses = responses or (DEFAULT_RESPONSE,)
    lines = [
        (len(inputs), "variables"),
        *((f"{value:.15e}", name) for name, value in inputs.items()),
        (len(responses), "functions"),
        *((1, f"ASV_{number}:{name}") for number, name in enumerate(responses, 1)),
        (len(inputs), "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(inputs, 1)),
        (0, "analysis_components"),
        (evaluation, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in lines).encode()


def read_results(folder: Path, responses: Sequence[str]) -> dict[str, float]:
    """Values go by their labels where those are the responses' names, and otherwise by their order."""
    text = read_text(folder, RESULTS)
    if text.lstrip().lower().startswith("fail"):
        raise RunFailed("rejected", f"The driver wrote FAIL into {RESULTS}.")
    values: list[float] = []
    labels: dict[str, float] = {}
    may_be_label = False
    for word in re.split(r"\[", text, maxsplit=1)[0].split():  # gradients and Hessians follow in brackets
        if (number := parse_number(word)) is not None:
            values.append(number)
        elif may_be_label and not word[0].isdigit() and word[0] not in "+-.*":
            labels[word] = values[-1]
        else:
            raise RunFailed("bad-output", f"{RESULTS} has {word[:80]!r} where a number belongs.")
        may_be_label = number is not None
    if responses and set(responses) <= set(labels):
        return {name: labels[name] for name in responses}
    if not responses and values and len(labels) == len(values):
        return labels
    names = responses or (DEFAULT_RESPONSE,)
    if len(values) != len(names):
        problem = f"{RESULTS} holds {len(values)} values for {len(names)} responses. Name them all in model.responses."
        raise RunFailed("bad-output" if values else "missing-output", problem)
    return dict(zip(names, values, strict=True))
