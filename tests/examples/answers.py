"""Each example's question in SQL, over its input as the table `events`."""


def _period(length):
    return f"time_bucket(INTERVAL '{length}', time) AS period_start"


def _since(length, step):
    """The events of a window that moves in steps."""
    start = f"time_bucket(INTERVAL '{step}', max(time) - INTERVAL '{length}', TIMESTAMP 'epoch')"
    return f"time >= (SELECT {start} FROM events)"


# By example and table: its rows, with the columns to compare.
ROWS = {
    ("web/views-per-region", "views"): f"""
        SELECT {_period("1 minute")}, region, count(*) AS views FROM events GROUP BY ALL""",
    ("web/visitors-per-page", "pages"): f"""
        SELECT {_period("1 hour")}, path, count(DISTINCT user) AS visitors
        FROM events WHERE status = 200 GROUP BY ALL""",
    ("web/route-latency", "routes"): f"""
        SELECT {_period("5 minutes")},
            CASE WHEN path LIKE '/products/%' THEN '/products/:id'
                WHEN path LIKE '/orders/%' THEN '/orders/:id/items/:id' ELSE path END AS route,
            quantile_disc(millis, 0.5) AS median, quantile_disc(millis, 0.99) AS p99
        FROM events GROUP BY ALL""",
    ("web/error-rate", "health"): f"""
        SELECT {_period("1 minute")}, count(*) AS requests, count_if(status >= 500) AS errors,
            avg((status >= 500)::INT) AS error_rate
        FROM events GROUP BY ALL""",
    ("posts/active-users", "daily"): f"""
        SELECT {_period("1 day")}, count(DISTINCT user) AS users FROM events GROUP BY ALL""",
    ("posts/active-users", "monthly"): """
        SELECT day - INTERVAL '29 days' AS period_start, count(DISTINCT user) AS users
        FROM (SELECT DISTINCT time::DATE AS day FROM events)
        JOIN events ON time::DATE BETWEEN day - 29 AND day GROUP BY ALL""",
    ("shop/daily-revenue", "days"): """
        SELECT date_trunc('day', time + INTERVAL '1 hour') - INTERVAL '1 hour' AS period_start,
            count(*) AS orders, sum(price * quantity) AS revenue
        FROM events WHERE paid GROUP BY ALL""",
    ("sensors/min-max-mean", "summary"): f"""
        SELECT {_period("10 minutes")}, sensor,
            min(celsius) AS lowest, max(celsius) AS highest, avg(celsius) AS mean
        FROM events GROUP BY ALL""",
    ("trades/candles", "candles"): f"""
        SELECT {_period("1 minute")}, symbol, arg_min(price, time) AS open, max(price) AS high,
            min(price) AS low, arg_max(price, time) AS close, sum(shares) AS volume,
            weighted_avg(price, shares) AS vwap
        FROM events GROUP BY ALL""",
    ("postgres/pipeline", "sales"): f"""
        SELECT {_period("1 hour")}, shop, count(*) AS orders, sum(cents) AS cents,
            avg(cents) AS average, count(DISTINCT customer) AS customers
        FROM events GROUP BY ALL""",
}

_KNOWN = """FROM events WHERE "from" IN (FROM read_csv('$FOLDER/senders.txt', header = false))"""
# By example and query: each group's value, or null without `by`, and its estimate.
ESTIMATES = {
    ("unique-visitors/pipeline", "visitors"): """
        SELECT split_part(column5, ' ', 2), count(DISTINCT column0)
        FROM events WHERE column6 = 200 GROUP BY ALL""",
    ("unique-visitors/pipeline", "all_visitors"): """
        SELECT NULL, count(DISTINCT column0) FROM events""",
    ("web/traffic-skew", "surprise"): """
        SELECT region, sum(n * n)
        FROM (SELECT region, user, count(*) AS n FROM events GROUP BY ALL) GROUP BY ALL""",
    ("web/repeat-visits", "repeated"): """
        SELECT NULL, avg((n > 1)::INT)
        FROM (SELECT user, path, count(*) AS n FROM events GROUP BY ALL)""",
    ("web/repeat-visits", "panel"): "SELECT NULL, count(DISTINCT user) FROM events",
    ("posts/word-count", "word_count"): """
        SELECT trim(lower(word), '.,!'), count(*)
        FROM (SELECT unnest(string_split(text, ' ')) AS word FROM events) GROUP BY ALL""",
    ("sensors/moving-average", "temperature"): """
        SELECT sensor, list_avg(arg_max(celsius, time, 24)) FROM events GROUP BY ALL""",
    ("sensors/rolling-stddev", "spread"): f"""
        SELECT sensor, stddev_samp(celsius)
        FROM events WHERE {_since("1 hour", "3 minutes")} GROUP BY ALL""",
    ("network/drop-duplicates", "flows"): "SELECT NULL, count(DISTINCT id) FROM events",
    ("network/drop-duplicates", "bytes"): """
        SELECT NULL, sum(bytes) FROM (SELECT DISTINCT id, bytes FROM events)""",
    # The links come in bursts, which are either under a week or over two weeks apart.
    ("crawler/pipeline", "fetches"): """
        SELECT host, count(*) FROM (
            FROM events QUALIFY
            coalesce(time - lag(time) OVER (PARTITION BY url ORDER BY time) > '7 days', true)
        ) GROUP BY ALL""",
    ("spam-allow-list/pipeline", "delivered"): f"SELECT NULL, count(*) {_KNOWN}",
}

# By example, query or table, and `k`: every item with its weight, in each group or period.
RANKINGS = {
    ("shop/top-products", "sales", 3): f"""
        SELECT {_period("10 minutes")}, product, sum(quantity)
        FROM events WHERE paid GROUP BY ALL""",
    ("shop/top-per-category", "best", 2): """
        SELECT category, product, sum(quantity) FROM events WHERE paid GROUP BY ALL""",
    ("shop/trending-products", "trending", 3): """
        SELECT NULL, product, sum(quantity * pow(0.5, epoch(now - time) / 600))
        FROM events, (SELECT max(time) AS now FROM events) WHERE paid GROUP BY product""",
    ("posts/trending-hashtags", "hashtags", 3): f"""
        SELECT NULL, tag, count(*)
        FROM (SELECT unnest(tags) AS tag FROM events WHERE {_since("2 days", "144 minutes")})
        GROUP BY tag""",
    (
        "spam-allow-list/pipeline",
        "busiest",
        3,
    ): f'SELECT NULL, "from", count(*) {_KNOWN} GROUP BY 2',
}

_LAST_5_MINUTES = "ORDER BY time RANGE INTERVAL '299 seconds' PRECEDING"
# By example, and the seconds that its alert may take: each group's first moment in breach.
BREACHES = {
    ("web/error-rate", 0): f"""
        SELECT NULL, min(period_start) + INTERVAL '1 minute' FROM (
            SELECT {_period("1 minute")} FROM events GROUP BY ALL
            HAVING avg((status >= 500)::INT) > 0.1 AND count(*) >= 20)""",
    ("shop/card-tries", 15): f"""
        SELECT card, min(time) FROM (
            FROM events QUALIFY count(*) OVER (PARTITION BY card {_LAST_5_MINUTES}) > 3
        ) GROUP BY ALL""",
    ("network/port-scans", 15): f"""
        SELECT source, min(time) FROM (
            FROM events
            QUALIFY count(DISTINCT port) OVER (PARTITION BY source {_LAST_5_MINUTES}) > 20
        ) GROUP BY ALL""",
    ("sensors/moving-average", 120): """
        SELECT sensor, min(time) FROM (
            FROM events
            QUALIFY avg(celsius) OVER (PARTITION BY sensor ORDER BY time ROWS 23 PRECEDING) > 25
        ) GROUP BY ALL""",
}
