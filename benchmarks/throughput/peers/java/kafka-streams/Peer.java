package peer;

import java.io.IOException;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.CopyOnWriteArrayList;
import org.apache.datasketches.filters.bloomfilter.BloomFilter;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.state.Stores;

/** Either job in Kafka Streams. Takes the job's file, and runs until terminated. */
public final class Peer {
  static final String STORE = "sketches";
  private static final Serde<byte[]> BYTES = Serdes.ByteArray();

  public static void main(String[] arguments) throws IOException {
    Job job = Job.read(arguments[0]);
    StreamsBuilder builder = new StreamsBuilder();
    var store = Stores.inMemoryKeyValueStore(STORE);
    builder.addStateStore(Stores.keyValueStoreBuilder(store, Serdes.Long(), BYTES));
    KStream<byte[], byte[]> records = builder.stream(job.topic(), Consumed.with(BYTES, BYTES));
    Runnable finish = job.byMinute() ? byMinute(job, records) : totals(job, records);

    KafkaStreams streams = new KafkaStreams(builder.build(), settings(job));
    Runnable stop = () -> {
      streams.close();
      finish.run();
    };
    Runtime.getRuntime().addShutdownHook(new Thread(stop));
    streams.start();
  }

  /** Returns what writes the answers. */
  private static Runnable totals(Job job, KStream<byte[], byte[]> records) {
    BloomFilter listed = job.allowList();
    List<Totals> partitions = new CopyOnWriteArrayList<>();
    records.process(
        () -> {
          Totals totals = new Totals(job, listed);
          partitions.add(totals);
          return new Sketching(job, totals);
        },
        STORE);
    return () -> Totals.writeAnswers(job, partitions.stream().map(Totals::state).toList());
  }

  /** The DSL's windows would repartition every event, and serialise its sketches for each. */
  private static Runnable byMinute(Job job, KStream<byte[], byte[]> records) {
    records
        .process(() -> new LocalAggregation(job))
        .repartition(Repartitioned.with(Serdes.Integer(), BYTES).withNumberOfPartitions(1))
        .process(() -> new GlobalAggregation(job), STORE)
        .to(job.rows_topic(), Produced.with(Serdes.String(), BYTES));
    return () -> {};
  }

  private static Properties settings(Job job) {
    Properties settings = job.consumerSettings();
    settings.put("application.id", job.group());
    settings.put("state.dir", job.directory());
    settings.put("commit.interval.ms", "1000");
    settings.put("buffered.records.per.partition", "20000");
    // Larger fetches take more memory, and no less CPU time.
    settings.put("fetch.max.bytes", "1048576");
    settings.put("batch.size", "262144");
    return settings;
  }
}
