package peer;

import java.util.HashMap;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;

/** Local aggregation: events are added up before the shuffle, so that only sketches cross it. */
final class Cells {
  private final Job job;
  private final TreeMap<Long, Map<Integer, Cell>> minutes = new TreeMap<>();
  private long lastStart;
  private Map<Integer, Cell> last;

  Cells(Job job) {
    this.job = job;
  }

  void add(Event event) {
    long start = event.time - Math.floorMod(event.time, Cell.MINUTE);
    if (last == null || start != lastStart) {
      last = minutes.computeIfAbsent(start, unused -> new HashMap<>());
      lastStart = start;
    }
    Cell cell = last.get(event.status);
    if (cell == null) {
      last.put(event.status, cell = new Cell(job, start, event.status));
    }
    cell.add(event);
  }

  /** Hands on, and forgets, the minutes whose last millisecond is not after `time`. */
  void flush(long time, Consumer<Cell> next) {
    while (!minutes.isEmpty() && minutes.firstKey() + Cell.MINUTE - 1 <= time) {
      minutes.pollFirstEntry().getValue().values().forEach(next);
      last = null;
    }
  }
}
