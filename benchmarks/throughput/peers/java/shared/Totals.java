package peer;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.apache.datasketches.common.ArrayOfStringsSerDe;
import org.apache.datasketches.filters.bloomfilter.BloomFilter;
import org.apache.datasketches.frequencies.ErrorType;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.hll.Union;
import org.apache.datasketches.memory.Memory;

/** The first job: of the listed users' events, a count, the distinct users and the top pages. */
final class Totals {
  private static final ArrayOfStringsSerDe TEXTS = new ArrayOfStringsSerDe();

  private final BloomFilter listed;
  private final HllSketch users;
  private final ItemsSketch<String> pages;
  private long count;

  Totals(Job job, BloomFilter listed) {
    this.listed = listed;
    users = new HllSketch(job.hll_lg_k(), TgtHllType.HLL_8);
    pages = new ItemsSketch<>(1 << job.items_lg_size());
  }

  void add(Event event) {
    if (listed.query(event.user)) {
      count++;
      users.update(event.user);
      pages.update(event.page);
    }
  }

  List<byte[]> state() {
    byte[] counted = ByteBuffer.allocate(Long.BYTES).putLong(count).array();
    return List.of(counted, users.toCompactByteArray(), pages.toByteArray(TEXTS));
  }

  static void writeAnswers(Job job, List<List<byte[]>> states) {
    long count = 0;
    Union users = new Union(job.hll_lg_k());
    ItemsSketch<String> pages = new ItemsSketch<>(1 << job.items_lg_size());
    for (List<byte[]> state : states) {
      count += ByteBuffer.wrap(state.get(0)).getLong();
      users.update(HllSketch.heapify(state.get(1)));
      pages.merge(ItemsSketch.getInstance(Memory.wrap(state.get(2)), TEXTS));
    }
    var top =
        Arrays.stream(pages.getFrequentItems(ErrorType.NO_FALSE_NEGATIVES))
            .limit(10)
            .map(row -> List.of(row.getItem(), (row.getLowerBound() + row.getUpperBound()) / 2))
            .toList();
    var answers = Map.of("count", count, "users", users.getEstimate(), "pages", top);
    try {
      Job.JSON.writeValue(new File(job.directory(), "answers.json"), answers);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
