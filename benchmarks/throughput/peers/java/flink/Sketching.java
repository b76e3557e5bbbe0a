package peer;

import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.flink.api.common.functions.FlatMapFunction;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.runtime.state.FunctionInitializationContext;
import org.apache.flink.runtime.state.FunctionSnapshotContext;
import org.apache.flink.streaming.api.checkpoint.CheckpointedFunction;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.admin.Admin;

/** The totals, chained to the source: in memory, and put into operator state at each checkpoint. */
final class Sketching implements FlatMapFunction<Event, byte[]>, CheckpointedFunction {
  /** Each checkpoint's state, by the events that had been read. */
  private static final Map<Long, List<byte[]>> CHECKPOINTS = new ConcurrentHashMap<>();

  private static volatile boolean stopping;

  private final Job job;
  private transient Totals totals;
  private transient ListState<byte[]> state;
  private long read;

  Sketching(Job job) {
    this.job = job;
  }

  @Override
  public void initializeState(FunctionInitializationContext context) throws Exception {
    totals = new Totals(job, job.allowList());
    var descriptor = new ListStateDescriptor<>("sketches", Peer.BYTES);
    state = context.getOperatorStateStore().getListState(descriptor);
  }

  @Override
  public void flatMap(Event event, Collector<byte[]> out) {
    read++;
    totals.add(event);
  }

  @Override
  public void snapshotState(FunctionSnapshotContext context) throws Exception {
    while (stopping) {
      Thread.sleep(Long.MAX_VALUE);
    }
    CHECKPOINTS.put(read, totals.state());
    state.update(CHECKPOINTS.get(read));
  }

  /** Lets no further checkpoint be taken, and answers from the last one that Kafka has heard of. */
  static void writeAnswers(Job job) {
    stopping = true;
    try (Admin admin = Admin.create(Map.of("bootstrap.servers", job.kafka()))) {
      Thread.sleep(300);
      var offsets = admin.listConsumerGroupOffsets(job.group()).partitionsToOffsetAndMetadata();
      long read = offsets.get().values().stream().mapToLong(one -> one.offset()).sum();
      Totals.writeAnswers(job, List.of(CHECKPOINTS.get(read)));
      // Flink's own shutdown would wait for the task.
      Runtime.getRuntime().halt(0);
    } catch (Exception error) {
      throw new IllegalStateException(error);
    }
  }
}
