import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spmsd.pipeline.jobs import Job
from spmsd_client import wire
from tests.scoring import engine

AXIS = {"t0": -700, "k": 1200}
GOOD = {
    "v": 1,
    "source": "a",
    "run": "b",
    "seq": 3,
    "time": 5,
    "pos": {"tof": [5e3, 7e3], "area": [9, 8], "axis": AXIS},
}
scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=9)
)
anything = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)
numbers = st.floats(-1e18, 1e18) | st.floats(0, 3e4)


@pytest.mark.parametrize(
    ("change", "reason", "named"),
    [
        ({"v": 2, "seq": "new form"}, "version", "v is 2"),
        ({"seq": -1}, "field", "seq"),
        ({"time": float("nan")}, "field", "time"),
        ({"source": "x" * 300}, "field", "source"),
        ({"meta": [1]}, "field", "meta"),
        ({"meta": {"a": b"x" * 2**20}}, "too_large", "meta"),
        ({"pos": {"tof": [1.0]}}, "field", "area"),
        ({"pos": {"mz": [1, 2], "area": [1]}}, "array", "pos.mz"),
        ({"neg": {"mz": [float("inf")], "area": [1]}}, "field", "neg.mz"),
        ({"pos": {"mz": np.array([np.nan]), "area": [1]}}, "array", "NaN"),
        ({"pos": {"mz": [1] * 20_001, "area": [1] * 20_001}}, "too_large", "20,000"),
        ({"pos": {"trace": np.zeros(2_000_001, "u1")}}, "too_large", "2,000,000"),
        ({"pos": {"trace": {"dtype": "O", "data": b"12345678"}}}, "array", "dtype"),
        ({"pos": {"trace": [1], "step": 0}}, "axis", "step"),
        ({"pos": {"trace": [1], "axis": {"t0": 0, "k": -1}}}, "axis", "axis.k"),
    ],
)
def test_a_bad_message_names_its_cause(change, reason, named):
    with pytest.raises(wire.BadMessage, match=named) as caught:
        wire.decode_particle(wire.encode(GOOD | change))
    assert caught.value.reason == reason


@given(
    st.binary(max_size=60)
    | st.builds(lambda at, junk: msgpack.packb(GOOD)[:at] + junk, st.integers(0, 120), st.binary(max_size=4))
)
def test_any_bytes_decode_or_are_refused(body):
    for decode in (wire.decode_particle, wire.peek, wire.decode_heartbeat, wire.decode_miss):
        try:
            assert decode(body).v == 1
        except wire.BadMessage as error:
            assert error.reason in wire.REASONS


@given(
    st.sampled_from([*GOOD, "meta", "size_nm", "neg"]),
    st.sampled_from(["", "tof", "area", "axis", "trace", "mz"]),
    anything,
)
def test_any_value_anywhere_is_calibrated_or_refused(key, inner_key, value):
    message = GOOD | ({"pos": GOOD["pos"] | {inner_key: value}} if inner_key else {key: value})
    outcome = engine().process(Job([msgpack.packb(message), msgpack.packb(GOOD)]))
    assert len(outcome.messages) + len(outcome.rejections) == 2
    assert wire.decode(outcome.messages[-1])["pos"]["area"] == [9, 8]


@given(st.lists(st.tuples(numbers, numbers), max_size=40), numbers, st.floats(1e-17, 1e18), st.booleans())
def test_any_finite_spectrum_gets_a_result_and_leaves_the_prior_sound(peaks, t0, k, as_trace):
    tof, area = [p[0] for p in peaks], [p[1] for p in peaks]
    spectrum = ({"trace": area} if as_trace else {"tof": tof, "area": area}) | {"axis": {"t0": t0, "k": k}}
    outcome = engine().process(Job([wire.encode(GOOD | {"pos": spectrum})]))
    assert 0 <= wire.decode(outcome.messages[0])["pos"]["confidence"] <= 1
    assert np.isfinite(np.frombuffer(outcome.learned["a"].priors)).all()


@given(st.lists(st.integers(0, 100), max_size=9), st.sampled_from(["<i2", ">u4", "|u1", "<f4", ">f8", "int64"]))
def test_packed_arrays_equal_lists(values, dtype):
    packed = {"dtype": dtype, "data": np.array(values, dtype).tobytes()}
    spectrum = wire.decode_particle(msgpack.packb(GOOD | {"pos": {"mz": packed, "area": values}})).pos
    assert list(spectrum.mz) == spectrum.area == values


def test_old_encoders_and_unknown_keys_are_accepted():
    message = GOOD | {"extra": [[]] * 9, "neg": {"trace": {"dtype": "u1", "data": b"\xff\xfe"}}}
    all_bytes = msgpack.packb(msgpack.unpackb(msgpack.packb(message), raw=True))
    for body in (all_bytes, msgpack.packb(message, use_bin_type=False)):
        decoded = wire.decode_particle(body)
        assert (decoded.source, decoded.pos.axis.k, list(decoded.neg.trace)) == ("a", 1200, [255, 254])


def test_meta_is_passed_on_untouched():
    meta = {"laser": [1.5, None, b"\0"], 7: msgpack.ExtType(3, b"x")}
    (body,) = engine().process(Job([msgpack.packb(GOOD | {"meta": meta})])).messages
    assert wire.decode(wire.with_fields(body, n=9))["meta"] == meta


@pytest.mark.parametrize("key", [7, -1, 1.5, None, True, (1, 2), msgpack.ExtType(1, b"x")])
def test_unknown_keys_of_any_type_are_ignored_at_every_level(key):
    odd = {key: {key: 1}}
    area = {"dtype": "u1", "data": b"\x09\x08"} | odd
    body = msgpack.packb(odd | GOOD | {"pos": GOOD["pos"] | odd | {"axis": AXIS | odd, "area": area}})
    spectrum = wire.decode_particle(body).pos
    assert (list(spectrum.area), spectrum.axis.k) == ([9, 8], 1200)
    assert wire.peek(body).seq == wire.decode_heartbeat(body).seq == 3
    assert wire.decode_miss(body).time == 5
    with pytest.raises(wire.BadMessage, match="v is 2"):
        wire.peek(msgpack.packb(odd | GOOD | {"v": 2, "seq": "new form"}))


@pytest.mark.parametrize(
    ("sent", "read"), [("atofms", "atofms"), (b"api-tof", "api-tof"), ("newer", None), (3, None), ([{}], None)]
)
def test_an_instrument_that_this_release_does_not_know_is_ignored(sent, read):
    body = msgpack.packb(GOOD | {"instrument": sent})
    assert wire.peek(body).instrument == wire.decode_particle(body).instrument == read


def test_a_miss_counts_once_unless_it_says_otherwise():
    miss = {"v": 1, "source": "a", "time": 5}
    assert wire.decode_miss(wire.encode(miss)) == wire.Miss(1, "a", 5.0, None, 1)
    assert wire.decode_miss(wire.encode(miss | {"size_nm": 300, "count": 4})) == wire.Miss(1, "a", 5.0, 300.0, 4)
    assert wire.decode_miss(wire.encode(miss | {"size_nm": float("nan")})).size_nm is None
    with pytest.raises(wire.BadMessage, match="count"):
        wire.decode_miss(wire.encode(miss | {"count": -1}))
