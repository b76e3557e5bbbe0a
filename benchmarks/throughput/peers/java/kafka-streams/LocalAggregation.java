package peer;

import java.nio.ByteBuffer;
import java.time.Duration;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;

/**
 * One partition's cells. Each is forwarded when its minute has ended, and all are once a second,
 * which makes them durable. After them comes a record with only the partition's watermark.
 */
final class LocalAggregation implements Processor<byte[], byte[], Integer, byte[]> {
  private final Job job;
  private final Cells cells;
  private ProcessorContext<Integer, byte[]> context;
  private long watermark;

  LocalAggregation(Job job) {
    this.job = job;
    cells = new Cells(job);
  }

  @Override
  public void init(ProcessorContext<Integer, byte[]> context) {
    this.context = context;
    context.schedule(
        Duration.ofSeconds(1), PunctuationType.WALL_CLOCK_TIME, now -> flush(Long.MAX_VALUE));
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    Event event = Event.decode(job, record.value());
    cells.add(event);
    long passed = event.time - job.lateness_ms();
    if (passed >= watermark + Cell.MINUTE) {
      watermark = passed - Math.floorMod(passed, Cell.MINUTE);
      flush(watermark);
    }
  }

  private void flush(long time) {
    cells.flush(time, cell -> forward(cell.toBytes()));
    forward(ByteBuffer.allocate(Long.BYTES).putLong(watermark).array());
  }

  private void forward(byte[] value) {
    int partition = context.taskId().partition();
    context.forward(new Record<>(partition, value, context.currentSystemTimeMs()));
  }
}
