# %% [markdown]
# # Each route's latency over time
# Needs `pip install polars matplotlib`. Run it from the repository's root: cell by cell in an
# editor, or as `python examples/python/plot_latency.py`. It writes latency.png.

# %%
import matplotlib.pyplot as plt
import polars as pl

import streamgauge

requests = pl.read_csv("examples/web/requests.csv", try_parse_dates=True)
engine = streamgauge.Engine(streamgauge.Pipeline.from_file("examples/web/route-latency.toml"))
engine.add(requests)

# %% The same sketches, merged over all periods.
for row in engine.rows("routes", every="all"):
    print(f"{row['route']}: p99 is {row['p99_lower']:.1f} to {row['p99_upper']:.1f} ms")

# %% A line for each route, with its bounds.
rows = pl.DataFrame(engine.rows("routes"))
rows = rows.with_columns(pl.col("period_start").str.to_datetime(time_zone="UTC"))

figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
for (route,), own in rows.group_by("route", maintain_order=True):
    axes.plot(own["period_start"], own["p99"], marker=".", label=route)
    axes.fill_between(own["period_start"], own["p99_lower"], own["p99_upper"], alpha=0.2)
axes.set(title="p99 latency in each 5 minutes", ylabel="ms", yscale="log")
figure.legend(loc="outside right upper")
figure.savefig("latency.png")
