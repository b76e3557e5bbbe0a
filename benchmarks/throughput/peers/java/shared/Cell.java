package peer;

import com.datadoghq.sketch.ddsketch.DDSketch;
import com.datadoghq.sketch.ddsketch.DDSketches;
import com.datadoghq.sketch.ddsketch.encoding.ByteArrayInput;
import com.datadoghq.sketch.ddsketch.encoding.GrowingByteArrayOutput;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Map;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.hll.Union;

/**
 * The second job's sketches for one minute and status. DataSketches has no quantile sketch that
 * bounds the error of the value, so that one is a DDSketch, which also holds the count.
 */
final class Cell {
  static final long MINUTE = 60_000;

  final long start;
  final int status;
  private final HllSketch users;
  private final DDSketch numbers;

  Cell(Job job, long start, int status) {
    this.start = start;
    this.status = status;
    users = new HllSketch(job.hll_lg_k(), TgtHllType.HLL_8);
    numbers = DDSketches.unboundedDense(job.quantile_error());
  }

  void add(Event event) {
    users.update(event.user);
    numbers.accept(event.number);
  }

  /** A partial aggregate: the start, the status, and the two sketches. */
  byte[] toBytes() {
    var output = GrowingByteArrayOutput.withDefaultInitialCapacity();
    try {
      numbers.encode(output, true);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    byte[] hll = users.toCompactByteArray();
    ByteBuffer bytes = ByteBuffer.allocate(16 + hll.length + output.numWrittenBytes());
    bytes.putLong(start).putInt(status).putInt(hll.length).put(hll);
    return bytes.put(output.backingArray(), 0, output.numWrittenBytes()).array();
  }

  static long startOf(byte[] partial) {
    return ByteBuffer.wrap(partial).getLong();
  }

  static int statusOf(byte[] partial) {
    return ByteBuffer.wrap(partial).getInt(Long.BYTES);
  }

  /** The row, as JSON, of all the partial aggregates of one minute and status. */
  static byte[] row(Job job, Iterable<byte[]> partials) {
    Union users = new Union(job.hll_lg_k());
    DDSketch numbers = DDSketches.unboundedDense(job.quantile_error());
    byte[] first = partials.iterator().next();
    try {
      for (byte[] partial : partials) {
        ByteBuffer bytes = ByteBuffer.wrap(partial).position(12);
        byte[] hll = new byte[bytes.getInt()];
        bytes.get(hll);
        users.update(HllSketch.heapify(hll));
        var rest = ByteArrayInput.wrap(partial, bytes.position(), bytes.remaining());
        numbers.decodeAndMergeWith(rest);
      }
      return Job.JSON.writeValueAsBytes(
          Map.of(
              "period_start", Instant.ofEpochMilli(startOf(first)).toString(),
              "status", statusOf(first),
              "events", (long) numbers.getCount(),
              "users", users.getEstimate(),
              "p99", numbers.getValueAtQuantile(0.99)));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
