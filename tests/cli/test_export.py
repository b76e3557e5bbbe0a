"""`streamgauge export`, from checkpoints that a real worker wrote."""

from contextlib import closing
from pathlib import Path
from uuid import uuid4

import pytest
from datasketches import hll_sketch, hll_union

from streamgauge.cli import export
from streamgauge.errors import StreamgaugeError
from streamgauge.results.snapshot import iso_time
from streamgauge.sketches import Quantiles, TugOfWar
from tests.rig.workers import Rig

QUERIES = """
[queries]
users = { kind = "distinct", field = "user" }
recent = { kind = "distinct", field = "user", by = "page", window = "1h" }
skew = { kind = "moment", field = "page" }
stepped = { kind = "moment", field = "user", order = 0, by = "page", window = "20m" }
median = { kind = "quantile", field = "user", window = "20m" }
"""


@pytest.fixture(scope="module")
def counted(apache_kafka, redis_url, tmp_path_factory):
    """User n comes at second n, to page n % 3."""
    directory = tmp_path_factory.mktemp("export")
    rig = Rig(apache_kafka.address, redis_url, f"export-{uuid4().hex[:8]}", directory)
    with closing(rig.create(body=QUERIES, input='time = "t"')):
        rig.send_values({"user": n, "page": n % 3, "t": 1_700_000_000 + n} for n in range(6_000))
        rig.catch_up()
        yield rig.path


def test_datasketches_unions_the_export_with_its_own_sketch(counted, streamgauge, tmp_path):
    streamgauge.run("export", counted, "users", "-o", "users.hll")
    theirs, union = hll_sketch(12), hll_union(12)
    for user in range(3_000, 9_000):
        theirs.update(str(user))
    union.update(hll_sketch.deserialize((tmp_path / "users.hll").read_bytes()))
    union.update(theirs)
    assert union.get_estimate() == pytest.approx(9_000, rel=0.04)


@pytest.mark.parametrize(
    ("options", "users"), [({}, 3_600), ({"group": "1"}, 1_200), ({"last": "5m"}, 300)]
)
def test_it_exports_all_groups_or_one_and_any_span(counted, capsysbinary, options, users):
    export.command(counted, "recent", **options)
    exported = hll_sketch.deserialize(capsysbinary.readouterr().out)
    assert exported.get_estimate() == pytest.approx(users, rel=0.04)


def test_any_sketch_can_be_written_in_our_own_format(counted, capsysbinary):
    export.command(counted, "skew", form=export.Format.STREAMGAUGE)
    assert TugOfWar.from_bytes(capsysbinary.readouterr().out).estimate().value == 3 * 2_000**2


@pytest.mark.parametrize(("last", "first_user"), [(None, 4_780), ("5m", 5_680)])
def test_a_window_in_steps_is_written_as_one_sketch_of_its_events(
    counted, capsysbinary, last, first_user
):
    export.command(counted, "median", form=export.Format.STREAMGAUGE, last=last)
    written = capsysbinary.readouterr()
    assert Quantiles.from_bytes(written.out).estimate(0).value == first_user
    assert iso_time(1000 * (1_700_000_000 + first_user)).encode() in written.err
    export.command(counted, "stepped", last=last)
    exported = hll_sketch.deserialize(capsysbinary.readouterr().out)
    assert exported.get_estimate() == pytest.approx(6_000 - first_user, rel=0.04)


@pytest.mark.parametrize(
    ("name", "options", "status", "message"),
    [
        ("user", {}, 2, 'did you mean "users"'),
        ("skew", {}, 2, "--format streamgauge"),
        ("users", {"group": "1"}, 2, "no groups"),
        ("users", {"last": "1m"}, 2, "no window"),
        ("recent", {"last": "1m", "form": export.Format.STREAMGAUGE}, 2, "leave out --last"),
        ("recent", {"group": "7"}, 1, "no events are counted"),
        ("users", {"output": Path("no-such-folder/users.hll")}, 1, "cannot write"),
    ],
)
def test_a_mistake_is_named(counted, name, options, status, message):
    with pytest.raises(StreamgaugeError, match=message) as raised:
        export.command(counted, name, **options)
    assert raised.value.exit_status == status


def test_another_seed_cannot_be_exported_as_an_hll(counted, tmp_path):
    reseeded = tmp_path / "reseeded.toml"
    reseeded.write_text(f"seed = 77\n{counted.read_text()}")
    with pytest.raises(StreamgaugeError, match="needs the seed 9001"):
        export.command(reseeded, "users")
