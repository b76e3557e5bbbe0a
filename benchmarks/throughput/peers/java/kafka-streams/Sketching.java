package peer;

import java.time.Duration;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** One partition's totals: in memory, and put into a logged store once a second. */
record Sketching(Job job, Totals totals) implements Processor<byte[], byte[], Void, Void> {
  @Override
  public void init(ProcessorContext<Void, Void> context) {
    KeyValueStore<Long, byte[]> store = context.getStateStore(Peer.STORE);
    context.schedule(Duration.ofSeconds(1), PunctuationType.WALL_CLOCK_TIME, now -> save(store));
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    totals.add(Event.decode(job, record.value()));
  }

  private void save(KeyValueStore<Long, byte[]> store) {
    long key = 0;
    for (byte[] part : totals.state()) {
      store.put(key++, part);
    }
  }
}
