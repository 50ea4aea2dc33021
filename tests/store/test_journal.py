import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_dask.records.errors import InputError
from reliability_dask.store.journal import frame, read_records


@given(st.lists(st.binary(min_size=1, max_size=30), max_size=5))
def test_a_journal_cut_at_any_byte_yields_all_its_whole_records(payloads):
    content = b"".join(map(frame, payloads))
    with tempfile.TemporaryDirectory() as folder:
        for cut in range(len(content) + 1):
            (file := Path(folder, "journal")).write_bytes(content[:cut])
            whole = max(n for n in range(len(payloads) + 1) if len(b"".join(map(frame, payloads[:n]))) <= cut)
            assert list(read_records(file)) == payloads[:whole]


def test_damage_before_the_end_is_an_error_and_zeros_after_it_are_not():
    content = frame(b"first") + frame(b"second")
    Path("journal").write_bytes(content + bytes(100))
    assert list(read_records(Path("journal"))) == [b"first", b"second"]
    Path("journal").write_bytes(content.replace(b"first", b"firsT"))
    with pytest.raises(InputError, match="damaged at byte 0"):
        list(read_records(Path("journal")))
