"""Each model is made as a notebook's cell would make it, with VALUE standing for a number that is then edited."""

import pytest

from reliability_dask.models.functions.callable_digest import callable_digest

HEAD = "import dataclasses, functools, types, numpy as np, pandas as pd, scipy.interpolate\n"
BEAM = """
class Beam:
    def __init__(self): self.k, self.calls, self.seen = 1, 0, []
    def set(self, k): self.k = k; return self
    def __call__(self, R): self.calls += 1; self.seen.append(R); return self.margin(R)
    def margin(self, R): return R - self.k
"""


def made(source, value=1):
    names = {"__name__": __name__}
    exec(HEAD + source.replace("VALUE", str(value)), names)
    return names["g"]


@pytest.mark.parametrize(
    "source",
    [
        "loads = [0, VALUE]\ng = lambda R: R - sum(loads)",
        "section = {'web': {'depth': VALUE}}\ng = lambda R: R - section['web']['depth']",
        "plastic = VALUE > 1\ng = lambda R: R - plastic",
        "k = np.int64(VALUE)\ng = lambda R: R - k",
        "table = pd.DataFrame({'a': [VALUE], 'b': ['x']})\ng = lambda R: R - table.a[0]",
        "curve = scipy.interpolate.interp1d([0, 9], [0, VALUE])\ng = lambda R: curve(R)",
        "given = types.SimpleNamespace(k=VALUE)\ng = lambda R: R - given.k",
        "given = dataclasses.make_dataclass('Given', ['k'])(VALUE)\ng = lambda R: R - given.k",
        "k = VALUE\ndef g(R):\n    job = types.SimpleNamespace()\n    job.k = k\n    return R - job.k",
        "def h(loads, R): return R - loads[0]\ng = functools.partial(h, [VALUE])",
        "@functools.cache\ndef k(): return VALUE\ng = lambda R: R - k()",
        "a, b = [1], [2]\nc = [a, b][VALUE - 1]\ng = lambda R: R - a[0] - b[0] - c[0]",
        BEAM + "g = Beam().set(VALUE)",
        BEAM + "g = Beam().set(VALUE).margin",
        BEAM.replace("R - self.k", "R - VALUE") + "g = lambda R: Beam().margin(R)",
    ],
)
def test_an_edit_makes_another_model(source):
    assert callable_digest(made(source)) == callable_digest(made(source)) != callable_digest(made(source, 2))


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ng = lambda R: calls.append(R)",
        "count = {'runs': 0}\ndef g(R): count['runs'] += 1",
        "log = {'runs': []}\ndef g(R): log['runs'].append(R)",
        "runs = 0\ndef g(R):\n    global runs\n    runs += 1",
        "work = np.zeros(2)\ndef g(R): work[:] = R",
        "def g(R, cache={}): cache[R] = R",
        "def h(R, calls): calls.append(R)\ng = functools.partial(h, calls=[])",
        "def make(calls):\n    def g(R): calls.append(R)\n    return g\ng = make([])",
        "ring = []\nring.append(ring)\ng = lambda R: len(ring)",
        BEAM + "g = Beam()",
    ],
)
def test_what_a_model_counts_with_is_no_part_of_it(source):
    model = made(source)
    before = callable_digest(model)
    model(3.0)
    assert callable_digest(model) == before
