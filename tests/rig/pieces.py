"""Looking at a pipeline's pieces in Redis."""

_ALL = 2**40


def stored_refs(rig, tp=None):
    return rig.checkpoints.piece_index(tp or rig.tp()).read(1, _ALL).refs


def chunk_keys(rig, refs, tp=None):
    index = rig.checkpoints.piece_index(tp or rig.tp())
    return [key for ref in refs for key in index.chunk_keys(ref)]


def index_key(rig, tp=None):
    return f"{rig.checkpoints.head_key(tp or rig.tp())}:pieces"


def leaked_keys(rig):
    """The chunks that no manifest or index names, and that will never expire."""
    keys = {key.decode() for key in rig.redis.keys(f"streamgauge:{{{rig.name}:*:checkpoint:*")}
    tps = rig.pipeline.topics.consumed_partitions(rig.checkpoints.partition_counts())
    for tp, head in zip(tps, rig.checkpoints.heads(tps), strict=True):
        manifest = head.manifest()
        keys -= set(rig.checkpoints.chunk_keys(tp, manifest.segments + manifest.compacted))
        keys -= {index_key(rig, tp), *chunk_keys(rig, stored_refs(rig, tp), tp)}
    return [key for key in keys if rig.redis.ttl(key) == -1]
