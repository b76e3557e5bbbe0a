"""The client of a Redis Cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from redis import Redis, RedisCluster, RedisError, exceptions
from redis.cluster import ClusterNode


class ClusterClient(RedisCluster):
    """A client that fails only with RedisError, as that of one server does.

    It looks for the Cluster at the URL's address, where a name may lead to new nodes, and at every
    node that it knows, since the URL's may be the one that failed.
    """

    def __init__(self, **options: Any) -> None:
        self._first: list[tuple[str, int]] = []
        # One shard that is down must not hide the failover of another.
        super().__init__(dynamic_startup_nodes=False, require_full_coverage=False, **options)
        self._first = [(one.host, one.port) for one in self.nodes_manager.startup_nodes.values()]

    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        with self._recovering():
            return super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]

    def pipeline(self, transaction: Any = None, shard_hint: Any = None) -> Any:
        pipeline = super().pipeline(transaction, shard_hint)  # type: ignore[no-untyped-call]
        pipeline.execute = self._recovering()(pipeline.execute)
        return pipeline

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        try:
            yield
        except (RedisError, exceptions.RedisClusterException) as error:
            # Some versions of redis-py forget a startup node that fails, and try no others.
            known = self.nodes_manager.nodes_cache.copy().values()
            addresses = [*self._first, *((one.host, one.port) for one in known)]
            nodes = (ClusterNode(host, port) for host, port in addresses)
            self.nodes_manager.startup_nodes = {one.name: one for one in nodes}
            if isinstance(error, RedisError):
                raise
            raise exceptions.ConnectionError(str(error)) from error


def nodes_of(redis: Redis, *, replicas: bool = False) -> dict[str, Redis]:
    """A client for each primary of a Cluster, by its address. One server has the name ""."""
    client: Any = redis
    if not isinstance(client, RedisCluster):
        return {"": redis}
    nodes = client.get_nodes() if replicas else client.get_primaries()
    return dict(sorted((one.name, client.get_redis_connection(one)) for one in nodes))


def node_with(redis: Redis, key: str) -> str:
    """The name in `nodes_of` of the primary that has this key. Raises RedisError."""
    client: Any = redis
    if not isinstance(client, RedisCluster):
        return ""
    try:
        node: Any = client.get_node_from_key(key)
    except exceptions.RedisClusterException as error:
        raise exceptions.ConnectionError(str(error)) from error
    return str(node.name)
