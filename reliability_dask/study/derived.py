"""The [derived] table."""

from collections.abc import Collection, Mapping

from reliability_dask.expressions import NAME, Derived, parse_expression
from reliability_dask.records.errors import BadKey

MAX_DERIVED = 5000


def read_derived(texts: Mapping[str, str], taken: Collection[str]) -> Derived:
    if len(texts) > MAX_DERIVED:
        raise BadKey("derived", f"it has {len(texts):,} entries, and the limit is {MAX_DERIVED:,}. Use fewer.")
    for name in texts:
        if not NAME.fullmatch(name):
            raise BadKey(f"derived.{name}", "a name has letters, digits and _ only, and no digit first. Rename it.")
        if name in taken or name == "pi":
            raise BadKey(f"derived.{name}", "a variable, parameter or constant has the same name. Rename one.")
    return Derived({name: parse_expression(text, f"derived.{name}") for name, text in texts.items()})
