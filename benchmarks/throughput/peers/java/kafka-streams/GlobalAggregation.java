package peer;

import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * Forwards a minute's rows when every partition's watermark has passed it. Once a second, the
 * partial aggregates that still wait are put into a logged store.
 */
final class GlobalAggregation implements Processor<Integer, byte[], String, byte[]> {
  private final Job job;
  private final long[] watermarks;
  private final TreeMap<Long, Map<Integer, List<byte[]>>> waiting = new TreeMap<>();
  private ProcessorContext<String, byte[]> context;
  private long saved;

  GlobalAggregation(Job job) {
    this.job = job;
    watermarks = new long[job.partitions()];
  }

  @Override
  public void init(ProcessorContext<String, byte[]> context) {
    this.context = context;
    KeyValueStore<Long, byte[]> store = context.getStateStore(Peer.STORE);
    context.schedule(Duration.ofSeconds(1), PunctuationType.WALL_CLOCK_TIME, now -> save(store));
  }

  @Override
  public void process(Record<Integer, byte[]> record) {
    byte[] value = record.value();
    if (value.length > Long.BYTES) {
      var minute = waiting.computeIfAbsent(Cell.startOf(value), unused -> new HashMap<>());
      minute.computeIfAbsent(Cell.statusOf(value), unused -> new ArrayList<>()).add(value);
      return;
    }
    watermarks[record.key()] = ByteBuffer.wrap(value).getLong();
    var closed = waiting.headMap(Arrays.stream(watermarks).min().orElseThrow());
    closed.forEach((start, minute) -> minute.forEach((status, partials) ->
        context.forward(record.withKey(start + "/" + status).withValue(Cell.row(job, partials)))));
    closed.clear();
  }

  private void save(KeyValueStore<Long, byte[]> store) {
    long key = 0;
    for (var minute : waiting.values()) {
      for (var partials : minute.values()) {
        for (byte[] partial : partials) {
          store.put(key++, partial);
        }
      }
    }
    for (long unused = key; unused < saved; unused++) {
      store.delete(unused);
    }
    saved = key;
  }
}
