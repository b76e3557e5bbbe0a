package peer;

import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;

/** Emits each cell before the watermark that ends its minute, and all before a checkpoint. */
final class LocalAggregation extends AbstractStreamOperator<byte[]>
    implements OneInputStreamOperator<Event, byte[]> {
  private final Job job;
  private transient Cells cells;

  LocalAggregation(Job job) {
    this.job = job;
  }

  @Override
  public void open() {
    cells = new Cells(job);
  }

  @Override
  public void processElement(StreamRecord<Event> record) {
    cells.add(record.getValue());
  }

  @Override
  public void processWatermark(Watermark watermark) throws Exception {
    cells.flush(watermark.getTimestamp(), this::emit);
    super.processWatermark(watermark);
  }

  @Override
  public void prepareSnapshotPreBarrier(long checkpoint) {
    cells.flush(Long.MAX_VALUE, this::emit);
  }

  private void emit(Cell cell) {
    output.collect(new StreamRecord<>(cell.toBytes(), cell.start));
  }
}
