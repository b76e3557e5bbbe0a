import json
import logging

import pytest

from streamgauge.pipeline.settings import InputSettings, PipelineSettings, RedisSettings
from streamgauge.telemetry.logs import LogFormat, configure_logging

SECRETS = ["kafka\\secret", "p%40ss-word", "p@ss-word", "registry-secret", "bearer-secret"]
PIPELINE = PipelineSettings(
    name="p",
    input=InputSettings(topic="t"),
    kafka={"sasl.password": SECRETS[0], "sasl.username": "gauge"},
    redis=RedisSettings(url=f"redis://gauge:{SECRETS[1]}@localhost/0"),
    schema_registry={"basic.auth.user.info": SECRETS[3]},
)


@pytest.fixture
def log(capsys):
    root, own = logging.getLogger(), logging.getLogger("streamgauge")
    handlers, level = root.handlers[:], root.level

    def logged(form, text):
        configure_logging(PIPELINE, "worker", form, secrets=[SECRETS[4]])
        own.warning("%s", text, exc_info=ValueError(text))
        return capsys.readouterr().err

    root.handlers = []
    yield logged
    root.handlers, root.level = handlers, level
    own.setLevel(logging.NOTSET)
    logging.captureWarnings(False)


@pytest.mark.parametrize("form", LogFormat)
def test_no_secret_reaches_the_log(log, form):
    written = log(form, f"gauge {SECRETS} {' '.join(SECRETS)} https://me:stranger@host/")
    assert "gauge" in written
    assert not any(part in written for part in ("secret", "ss-word", "stranger"))


def test_users_text_can_neither_start_a_line_nor_control_a_terminal(log):
    text = "a\n2026-01-01 error forged\x1b[2J\u202e"
    first, *trace = log(LogFormat.TEXT, text).splitlines()
    assert first.endswith(r"worker a\n2026-01-01 error forged\x1b[2J\u202e")
    assert all(line.startswith("    ") and line.isprintable() for line in trace)

    (line,) = log(LogFormat.JSON, text).splitlines()
    assert line.isprintable()
    assert (
        json.loads(line).items() >= {"message": text, "level": "warning", "pipeline": "p"}.items()
    )


def test_a_library_that_repeats_itself_is_logged_once_a_minute(log, capsys):
    log(LogFormat.TEXT, "start")
    for second in range(120):
        fields = {
            "name": "aiokafka",
            "levelno": logging.ERROR,
            "msg": "unavailable",
            "created": second,
        }
        logging.getLogger("aiokafka").handle(logging.makeLogRecord(fields))
    assert capsys.readouterr().err.count("unavailable") == 2
