import pytest

from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.pipeline.locality import require_locality, unmet_needs
from tests.rig.pipelines import BY_USER, pipeline_text

SEEN = 'filters = [{ name = "f", kind = "first_seen", field = ["user", "page"], capacity = 9 }]'
LOCAL = [
    SEEN + '\nqueries.q = { kind = "count" }',
    'queries.q = { kind = "moment", field = "user", method = "ams" }',
    'queries.q = { kind = "count", window = 100, by = ["user", "page"] }',
    'queries.q = { kind = "top", field = "city", decay = 0.01, by = "user" }',
]


def parsed(top, input="", **more):
    return parse_pipeline(pipeline_text(top=top, input=input, **more))


@pytest.mark.parametrize("body", LOCAL)
def test_what_needs_one_partition_a_key_is_refused_until_it_has_that(body):
    require_locality(parsed(body), 1)
    require_locality(parsed(body, BY_USER), 4)
    for input in ("", 'partition_by = "city"', 'partition_by = ["user", "city"]'):
        with pytest.raises(UsageError, match=r'set input\.partition_by = "user"'):
            require_locality(parsed(body, input), 2)


def test_an_ungrouped_window_of_events_needs_one_partition():
    pipeline = parsed('queries.q = { kind = "count", window = 9 }', BY_USER)
    with pytest.raises(UsageError, match=r"queries\.q: .*use one partition, measure in time"):
        require_locality(pipeline, 2)


def test_several_topics_keep_a_key_together_only_by_repartitioning():
    require_locality(parsed(LOCAL[0], BY_USER, topic=["a", "b"]), 4)
    for input in ("", f"{BY_USER}keyed = true"):
        with pytest.raises(UsageError, match=r"without input\.keyed"):
            require_locality(parsed(LOCAL[0], input, topic=["a", "b"]), 1)


def test_the_default_methods_need_nothing():
    require_locality(parsed('queries.q = { kind = "count", window = "1h" }'), 64)


def test_a_window_of_events_by_elements_is_told_to_use_one_partition():
    text = pipeline_text('[queries]\nq = { kind = "count", by = "tags[*]", window = 5 }')
    assert "needs one partition here" in unmet_needs(parse_pipeline(text), 2)["queries.q"]
