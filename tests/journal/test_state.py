import pickle
import zlib
from collections import Counter, deque
from decimal import Decimal
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from bidlens import Limits, Market
from bidlens.auction.states import Status
from bidlens.control.names import NameIndex
from bidlens.control.totals import Totals
from bidlens.evidence.rows import Items
from bidlens.goals.base import Plan, Verdict
from bidlens.journal import migrations
from bidlens.journal.migrations import Migration
from bidlens.journal.state import StateError, dumped, loaded

NUMBERS = arrays.boolean_dtypes() | arrays.integer_dtypes(endianness="=") | arrays.floating_dtypes(endianness="=")
LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary()
NESTED = st.recursive(
    LEAVES | st.frozensets(LEAVES),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(LEAVES | st.tuples(LEAVES), inner),
    max_leaves=10,
)


def written(name, **fields):
    """One object, as a release before any migration would have stored it."""
    document = {"version": 0, "classes": [[name, list(fields)]], "nodes": [[0, *fields.values()]]}
    return b"\0" + msgspec.msgpack.encode(document)


@given(NESTED)
def test_plain_data_comes_back(data):
    assert loaded(dumped([data]), list) == [data]


@given(arrays.arrays(NUMBERS, arrays.array_shapes(min_dims=0, min_side=0)))
def test_arrays_come_back_with_their_type_and_layout(array):
    for before in (array, array.T, array[::2] if array.ndim else array):
        after = loaded(dumped(before), np.ndarray)
        np.testing.assert_array_equal(after, before, strict=True)
        assert after.flags.writeable and (after.flags.f_contiguous or not before.flags.f_contiguous)


def test_the_cores_classes_come_back_and_what_was_shared_stays_shared():
    index, market = NameIndex("acme"), Market(min_price=0, max_price=1, tick=0.1)
    plain = [
        market,
        Plan("earn", 9),
        Verdict(Status.RUNNING, "why"),
        10**30,
        Decimal("0.1"),
        Counter(a=2),
        deque([1], 3),
    ]
    assert market.top
    back, names, *rest, scalar = loaded(stored := dumped([index, index.names, *plain, np.float32(2)]), list)
    assert rest == plain and back.names is names and back.numbers == {"acme": 0} and type(scalar) is np.float32
    assert rest[2].status is Status.RUNNING and "top" not in vars(rest[0])
    with pytest.raises(StateError):
        loaded(stored, list, most_bytes=100)


def test_a_field_that_a_snapshot_lacks_gets_its_default():
    assert loaded(written("control.totals.Totals", wins=3), Totals) == Totals(wins=3)
    assert loaded(written("auction.scenario.Limits", max_spend=5), Limits) == Limits(max_spend=5)
    items = Items(np.zeros((2, 0)), np.zeros((2, 0), bool))
    del vars(items)["multipliers"]
    assert loaded(dumped(items), Items).multipliers.tolist() == [1, 1]
    with pytest.raises(StateError, match="lacks its field 'reason'"):
        loaded(written("goals.base.Verdict", status=1), Verdict)


def test_migrations_apply_in_order_and_only_to_earlier_snapshots(monkeypatch):
    steps = [
        Migration("control.sums.Sums", "control.totals.Totals", renamed={"won": "wins"}),
        Migration("control.totals.Totals", dropped=("cents",), derived={"spend": lambda old: 100 * old["cents"]}),
    ]
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    totals = loaded(written("control.sums.Sums", won=3, cents=7), Totals)
    assert totals == Totals(wins=3, spend=700) == loaded(dumped(totals), Totals) and "cents" not in vars(totals)


@pytest.mark.parametrize(
    "stored",
    [
        written("daemon.run.Run"),
        written("auction.adapter.Path"),
        written("control.names.coded"),
        written("control.nowhere.Totals"),
        written("control.totals.Totals", add=1),
        written("control.totals.Totals", __class__=1),
        b"\0" + msgspec.msgpack.encode({"version": 0, "classes": [], "nodes": [["array", "|O", "C", bytes(8), 1]]}),
        b"\0" + msgspec.msgpack.encode({"version": 0, "classes": [], "nodes": [["list", [0]]]}),
        b"\1" + zlib.compress(pickle.dumps(Totals())),
        b"",
    ],
    ids=lambda stored: "",
)
def test_only_data_and_the_cores_classes_are_loaded(stored):
    with pytest.raises(StateError):
        loaded(stored, object)


@pytest.mark.parametrize("value", [Path(), print, np.array([None])], ids=lambda value: type(value).__name__)
def test_what_cannot_be_stored_is_named(value):
    with pytest.raises(StateError, match=r"Path|function|object"):
        dumped([value])
