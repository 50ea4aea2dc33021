"""The notebook runs from top to bottom, and each cell's last value can be shown."""

import ast
import json

from pytest import approx

from tests.support.studies import ROOT


def test_the_notebook():
    names = {}
    for cell in json.loads((ROOT / "docs/tie.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            tree = ast.parse("".join(cell["source"]))
            last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
            exec(compile(tree, cell["id"], "exec"), names)
            shown = eval(ast.unparse(last), names)
            assert getattr(shown, "_repr_html_", lambda: None)() or repr(shown)
    names["folder"].cleanup()
    estimates = [names[name].headline["beta"] for name in ("form", "result", "rough")]
    assert estimates == approx([names["exact"].beta] * 3, abs=0.12)
    assert [names[name].headline["meets_target"] for name in ("form", "rough")] == [True, None]
