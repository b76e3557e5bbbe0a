package peer;

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.io.IOException;
import java.io.Serializable;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import org.apache.datasketches.filters.bloomfilter.BloomFilter;
import org.apache.datasketches.filters.bloomfilter.BloomFilterBuilder;

/** What a peer is told: the fields of `Job` in job.py. */
@JsonIgnoreProperties(ignoreUnknown = true)
public record Job(
    String kafka, String topic, int partitions, String group, String directory, String keys,
    int key_count, double false_positive_rate, int hll_lg_k, int items_lg_size, String rows_topic,
    String number_field, double quantile_error, long lateness_ms)
    implements Serializable {
  static final ObjectMapper JSON = new ObjectMapper();

  static Job read(String path) throws IOException {
    return JSON.readValue(new File(path), Job.class);
  }

  boolean byMinute() {
    return rows_topic != null;
  }

  BloomFilter allowList() {
    BloomFilter listed = BloomFilterBuilder.createByAccuracy(key_count, false_positive_rate, 9001);
    try (var lines = Files.lines(Path.of(keys))) {
      lines.forEach(listed::update);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    return listed;
  }

  Properties consumerSettings() {
    Properties settings = new Properties();
    settings.put("bootstrap.servers", kafka);
    settings.put("max.poll.records", "5000");
    settings.put("enable.metrics.push", "false");
    // The next two are what librdkafka does by default.
    settings.put("check.crcs", "false");
    settings.put("receive.buffer.bytes", "-1");
    return settings;
  }
}
