"""A Faust app of your own that watches its topic for cards that are tried too often.

    STREAMGAUGE_KAFKA=localhost:9092 python examples/python/faust_agent.py worker --without-web

The engine has only this process's events, and starts empty after a restart. For state that is
checkpointed and merged over partitions, run the same pipeline with `streamgauge worker`.
"""

import os
from pathlib import Path

import faust

import streamgauge

pipeline = streamgauge.Pipeline.from_file(Path(__file__).parents[1] / "shop" / "card-tries.toml")
engine = streamgauge.Engine(pipeline, expire=True)

broker = os.environ.get("STREAMGAUGE_KAFKA", "localhost:9092")
app = faust.App("card-watch", broker=f"kafka://{broker}")


@app.agent(app.topic("orders", value_serializer="raw"))
async def count(records: faust.StreamT[bytes]) -> None:
    async for record in records:
        engine.add([record])


@app.timer(1.0)
async def report() -> None:
    for alert in engine.alerts(clear=True):
        print(f"{alert.as_of}: {alert.state} {alert.key}")


if __name__ == "__main__":
    app.main()
