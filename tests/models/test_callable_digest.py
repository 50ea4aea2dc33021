"""Each model is made as a notebook's cell would make it, with VALUE standing for a number that is then edited."""

import os
import subprocess
import sys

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
        "unit = 'kN/m' * VALUE\ng = lambda R: R - len(unit)",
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


def test_the_digest_is_the_same_in_another_process():
    source = (
        HEAD + BEAM + "beam, names = Beam(), {'a', 'b', 'c'}\ng = lambda R: beam(R) + len(names) + (R in {'x', 'y'})\n"
    )
    source += "from reliability_dask.models.functions.callable_digest import *\nprint(callable_digest(g))"
    command = [sys.executable, "-c", source.replace("pandas as pd, scipy.interpolate", "math")]
    printed = {subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}
    assert len(printed) == 1


def test_a_value_in_one_of_the_users_modules_counts(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "site_loads.py").write_text("LOAD = 1\ndef load(): return LOAD")
    model = made("from site_loads import load\ng = lambda R: R - load()")
    before = callable_digest(model)
    sys.modules.pop("site_loads").LOAD = 2
    assert callable_digest(model) != before


def test_what_cannot_be_pickled_is_never_taken_for_the_same():
    model = made("import threading\nlock = threading.Lock()\ng = lambda R: lock and R")
    assert callable_digest(model) != callable_digest(model)
