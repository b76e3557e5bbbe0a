"""The compiled kernels give the bytes of their twins in NumPy, on awkward inputs too."""

from contextlib import suppress
from dataclasses import fields, replace

import msgspec
import numpy as np
import pytest

from streamgauge import compiled
from streamgauge.sketches import BloomFilter, MisraGries, WindowedMean, WindowedSum
from streamgauge.sketches.core.framing import seal, unseal
from streamgauge.sketches.core.hashing import remix
from streamgauge.sketches.core.keyed_rows import aggregate, count_keys
from streamgauge.sketches.core.ordering import spans
from streamgauge.sketches.core.rows import count_and_bound, index_groups
from streamgauge.sketches.core.spans import bisect_spans, encode_spans, move_spans
from streamgauge.sketches.frequency import misra_gries
from streamgauge.sketches.numeric.log_buckets import LogBuckets
from tests.sketches.case import all_cases
from tests.sketches.streams import Stream, make_stream

CASES = all_cases()


def strided(array):
    return array.repeat(2, axis=0)[::2]


def unaligned(array):
    """Read-only too."""
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


LAYOUTS = (np.array, strided, unaligned, np.asfortranarray)


def laid_out(stream, layout):
    names = [column.name for column in fields(Stream) if column.name != "texts"]
    return replace(stream, **{name: layout(getattr(stream, name)) for name in names})


def outcome(work):
    try:
        found = work()
    except (TypeError, ValueError, IndexError) as error:
        return type(error)
    return [one.tolist() for one in found] if isinstance(found, tuple) else found


def assert_twins(core, work):
    with core(False):
        expected = outcome(work)
    assert outcome(work) == expected
    return expected


@pytest.mark.parametrize("case", CASES, ids=lambda it: it.name)
def test_every_sketch_has_the_same_bytes_from_arrays_of_any_layout(core, case):
    batches = case.stream(11, shape="bursty").cut(11, 6)
    awkward = [laid_out(batch, LAYOUTS[at % 4]) for at, batch in enumerate(batches)]
    with core(False):
        expected = case.fed(*batches).to_bytes()
    assert case.fed(*awkward).to_bytes() == expected


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", [it for it in CASES if it.grouped], ids=lambda it: it.name)
def test_wrong_numbers_in_a_restored_state_cause_no_panic(core, case):
    stream, chance = case.stream(12, 600), np.random.default_rng(12)
    family = case.sketch_type.family
    *header, tables = msgspec.msgpack.decode(unseal(family, case.fed(stream[:400]).to_bytes()))
    for _, _, columns in tables:
        for at, column in enumerate(columns):
            if isinstance(column, bytes):
                columns[at] = chance.bytes(len(column))
    sketch = case.sketch_type.from_bytes(seal(family, msgspec.msgpack.encode([*header, tables])))
    # A panic is no `Exception`.
    with suppress(Exception):
        case.add(sketch, stream[400:])
    assert case.sketch_type.from_bytes(sketch.to_bytes()).to_bytes() == sketch.to_bytes()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("different", [0, 1, 5, 3_000])
def test_groups_are_numbered_and_remixed_alike(core, layout, different):
    chance = np.random.default_rng(different)
    ids = np.append(chance.integers(0, 2**64, different, np.uint64), np.uint64([0, 1, 2**64 - 1]))
    groups = layout(chance.choice(ids, 3 * different))
    assert len(assert_twins(core, lambda: (*index_groups(groups), remix(groups, 7)))) == 3


@pytest.mark.parametrize("kind", [np.uint64, np.uint32, np.int64, np.int32, np.float64])
@pytest.mark.parametrize("rows", [0, 1, 500])
def test_spans_are_searched_alike(core, kind, rows):
    chance = np.random.default_rng(rows)
    keys, wanted = (chance.integers(-400, 400, size).astype(kind) for size in (rows, 100))
    starts, ends = np.sort(chance.integers(rows + 1, size=(2, 100)), axis=0)
    assert len(assert_twins(core, lambda: bisect_spans(np.sort(keys), starts, ends, wanted))) == 2


@pytest.mark.parametrize("kind", [np.uint64, np.int32, np.float64])
@pytest.mark.parametrize("rows", [0, 1, 700])
@pytest.mark.parametrize("weighted", [False, True])
def test_keys_are_counted_alike_up_to_each_groups_limit(core, kind, rows, weighted):
    chance, groups = np.random.default_rng(rows), np.arange(6, dtype=np.uint64) * 7
    owners, limits = chance.integers(5, size=rows), np.array([-1, 0, 19, 20, 900, -1])
    given = {"key": strided((chance.integers(-10, 10, rows) * 2 * 10**8).astype(kind))}
    if weighted:
        given["count"] = unaligned(chance.integers(1, 2**40, rows))

    def work():
        counted, crowded = count_keys(groups, owners, given, limits)
        return *counted.values(), crowded

    crowded = assert_twins(core, work)[-1]
    assert rows < 700 or crowded == [True, True, True, False, False, True]


@pytest.mark.parametrize("kind", [np.uint64, np.uint32, np.int32, np.int64])
@pytest.mark.parametrize("combine", [np.add, np.maximum, np.minimum])
@pytest.mark.parametrize("groups", [1, 30])
def test_rows_of_one_key_are_combined_alike(core, kind, combine, groups):
    chance, limits = np.random.default_rng(groups), np.iinfo(kind)
    keys = np.append(np.array([limits.min, limits.max], kind), np.arange(200, dtype=kind))
    rows = {
        "tick": chance.integers(-99, 99, 900),
        "group": chance.integers(groups, size=900, dtype=np.uint64),
        "key": unaligned(chance.choice(keys, 900)),
    }
    assert len(assert_twins(core, lambda: tuple(aggregate(rows, combine).values()))) == 3


@pytest.mark.parametrize(("owners", "counts"), [([0, 2], [1, 1]), ([0], [1, 1]), ([0, 1], [1])])
def test_keys_without_an_owner_or_a_count_are_refused(core, owners, counts):
    words = np.arange(2, dtype=np.uint64)
    with pytest.raises(ValueError, match="owner"):
        count_keys(
            words, np.array(owners), {"key": words, "count": np.array(counts)}, np.full(2, 5)
        )


@pytest.mark.parametrize("kind", [np.int64, np.float64])
@pytest.mark.parametrize("groups", [0, 1, 40])
def test_each_owners_values_are_counted_and_bounded_alike(core, kind, groups):
    chance = np.random.default_rng(groups)
    owners = chance.permutation(np.arange(groups).repeat(chance.integers(1, 6, groups)))
    limits = np.iinfo(kind) if kind is np.int64 else np.finfo(kind)
    values = strided(chance.choice(np.array([limits.min, -3, 0, 5, limits.max], kind), len(owners)))
    assert len(assert_twins(core, lambda: tuple(count_and_bound(owners, values, groups)))) == 3
    with pytest.raises(ValueError, match="owner"):
        count_and_bound(np.array([groups]), np.ones(1, kind), groups)


@pytest.mark.parametrize("error", [0.0001, 0.02, 0.5])
def test_doubles_of_any_size_fall_in_the_same_buckets(core, error):
    buckets, chance = LogBuckets(error), np.random.default_rng(16)
    doubles = chance.integers(0x7FF << 52, size=2_000).view(np.float64)
    edges = np.concatenate(buckets.ends(buckets.keys(doubles)))
    sizes = np.concatenate([doubles, edges, np.nextafter(edges, 0), extreme_numbers(chance, 200)])
    assert len(assert_twins(core, lambda: (buckets.keys(sizes), buckets.keys(-sizes)))) == 2


@pytest.mark.parametrize(("source", "target"), [(2, 4), (4, 2), (0, 5), (5, 0), (3, 3)])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_span_arrives_whole_in_a_column_of_any_type(either_core, source, target, in_place):
    numbers = np.arange(10)
    old = {"a": numbers.astype(np.int8), "b": numbers.astype(str).astype(object), "c": np.eye(10)}
    new = old if in_place else {name: np.zeros_like(column) for name, column in old.items()}
    expected = [column[source : source + 5].tolist() for column in old.values()]
    move_spans(old, new, *np.array([[source], [target], [5]]))
    assert [column[target : target + 5].tolist() for column in new.values()] == expected


@pytest.mark.parametrize("rows", [0, 15, 16, 255, 256, 65_535, 65_536])
def test_spans_are_encoded_as_msgspec_would_at_each_size_of_header(either_core, rows):
    texts = np.full(rows + 9, "é\0", object)
    texts[2:9] = ["x" * size for size in (0, 31, 32, 255, 256, 65_535, 65_536)]
    columns = [texts, np.arange(rows + 9).astype(np.uint8), np.ones((rows + 9, 2))]
    starts, lengths = np.array([9, 2, 0]), np.array([max(rows - 7, 0), min(rows, 7), 0])
    at = spans(starts, lengths)
    values = [texts[at].tolist(), *(column[at].tobytes() for column in columns[1:])]
    assert msgspec.msgpack.encode(encode_spans(columns, starts, lengths)) == msgspec.msgpack.encode(
        values
    )


@pytest.mark.parametrize("text", [None, 0, "\ud800", np.str_("a")])
def test_what_is_no_plain_text_is_encoded_or_refused_alike(core, text):
    column = np.array(["a", text], object)
    span = np.array([0, 1]), np.array([1, 1])
    assert_twins(core, lambda: msgspec.msgpack.encode(encode_spans([column], *span)))


def test_a_span_outside_the_rows_is_refused(core):
    rows, starts, ends = np.arange(4), np.array([2]), np.array([5])
    with pytest.raises(ValueError, match="span"):
        move_spans({"a": rows}, {"a": rows}, starts, starts, ends)
    with pytest.raises(ValueError, match="span"):
        bisect_spans(rows, starts, ends, starts)
    with pytest.raises(ValueError, match="span"):
        encode_spans([rows], starts.repeat(2), ends.repeat(2))


@pytest.mark.parametrize(("bits", "probes"), [(1, 1), (61, 2), (3_000, 3), (50_000, 64)])
@pytest.mark.parametrize("limit", [None, -1, 0, 1, 100, 2**70])
def test_bloom_filters_admit_the_same_keys(core, bits, probes, limit):
    hashes = make_stream(13, 900, "uniform").hashes
    asked = np.random.default_rng(13).random(600) < 0.3

    def work():
        bloom = BloomFilter(bits, probes, salt=2**50)
        bloom.add(hashes[:40])
        new = bloom.add_new(hashes[:600], limit, strided(asked))
        return new, bloom.contains(hashes), bloom.bitmap, np.array(bloom.ones)

    assert len(assert_twins(core, work)) == 4


@pytest.mark.parametrize("kind", [np.int64, np.uint32, np.float64, ">u8", object])
@pytest.mark.parametrize("shape", [(0, 2), (12, 2), (8, 3), (24,)])
def test_hashes_of_another_type_or_shape_fare_alike(core, kind, shape):
    hashes = np.arange(np.prod(shape)).reshape(shape).astype(kind)

    def fed(sketch, *more):
        sketch.add(hashes, *more)
        return sketch.to_bytes()

    assert_twins(core, lambda: fed(BloomFilter(100, 3)))
    assert_twins(core, lambda: (BloomFilter(100, 3).contains(hashes),))
    assert_twins(core, lambda: fed(MisraGries(2), ["text"] * len(hashes)))


def extreme_numbers(chance, length):
    sizes = chance.choice([0.0, 5e-324, 1e-310, 0.1, 1, 3, 2.0**53, 1e199], length)
    return sizes * chance.integers(1, 4, length)


@pytest.mark.parametrize("half_life", [None, 0.01, 0.4, 300.0])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("least_score", [0, 1.5])
def test_heavy_hitters_round_alike_whether_counted_in_place_or_not(
    core, monkeypatch, half_life, weighted, least_score
):
    stream = make_stream(14, 1_200, "uniform", groups=5, lateness=40)
    stream = replace(stream, numbers=extreme_numbers(np.random.default_rng(14), len(stream)))

    def work():
        sketch, steps = MisraGries(12, half_life, least_score), []
        for one in stream.cut(14, 25):
            weights = one.numbers if weighted else None
            sketch.add(one.hashes, one.texts, weights, one.ticks, one.groups)
            steps.append(sketch.checkpoint(False))
        return steps

    rewritten = assert_twins(core, work)
    monkeypatch.setattr(misra_gries, "_ROWS_WORTH_KEEPING", -len(stream))
    assert assert_twins(core, work) == rewritten
    assert len(rewritten) > 20


@pytest.mark.parametrize("half_life", [None, 500.0])
@pytest.mark.parametrize("hash_bits", [12, 64])
def test_large_groups_of_counters_grow_alike_however_their_hashes_are_spread(
    core, half_life, hash_bits
):
    chance = np.random.default_rng(hash_bits)
    words = chance.choice(np.unique(chance.integers(0, 2**hash_bits, 900, np.uint64)), 6_000)
    hashes, texts = np.column_stack([words, words]), words.astype(str)
    groups, weights = chance.integers(3, size=6_000), chance.random(6_000)
    cuts = np.sort(chance.integers(6_000, size=40))

    def work():
        sketch, steps = MisraGries(150, half_life), []
        for at in np.split(np.arange(6_000), cuts):
            sketch.add(hashes[at], texts[at].tolist(), weights[at], at, groups[at])
            steps.append(sketch.checkpoint(False))
        return steps

    assert len(assert_twins(core, work)) == 41


def test_a_group_that_never_keeps_a_counter_is_checkpointed_alike(core):
    hashes = np.arange(8, dtype=np.uint64).reshape(4, 2)

    def work():
        sketch = MisraGries(1, least_score=2)
        sketch.checkpoint(True)
        sketch.add(hashes, list("abcd"))
        return [sketch.top(), sketch.checkpoint(False)]

    assert assert_twins(core, work)[0] == []


@pytest.mark.parametrize("span", [(-1, 0, 2), (3, 0, 2), (0, 3, 2), (0, -1, 2), (0, 0, 1)])
def test_counters_stay_inside_their_room(core, span):
    kinds = {"hash": np.uint64, "seen": float, "credit": float, "text": object}
    columns = {name: np.zeros(4, kind) for name, kind in kinds.items()}
    totals = {"events": [0], "landmark": [0], "floor": [0.0], "lost": [0.0]}
    totals = {name: np.array(column) for name, column in totals.items()}
    events = {"hash": np.uint64([1, 2]), "owner": np.array([0, 0])}
    room = tuple(np.array([one]) for one in span)
    with pytest.raises(ValueError, match=r"span|room"):
        compiled.sketches.count_and_prune((4, 16, None, 0.0), totals, columns, room, events)


@pytest.mark.parametrize("kind", [WindowedSum, WindowedMean])
@pytest.mark.parametrize(("error", "exact_events"), [(1, 0), (0.2, 7), (1e-13, 0)])
@pytest.mark.parametrize("largest", [1e-309, 1e200])
def test_histograms_merge_alike_at_any_magnitude(core, kind, error, exact_events, largest):
    stream, chance = (
        make_stream(15, 900, groups=3, lateness=30, sources=2),
        np.random.default_rng(15),
    )
    values = extreme_numbers(chance, 900).clip(max=largest) * chance.choice([-1, 1], 900)

    def work():
        sketch = kind(1_000, error, 50, exact_events)
        sketch.add(values, stream.ticks, stream.groups, stream.sources)
        return sketch.to_bytes()

    assert isinstance(assert_twins(core, work), bytes)
