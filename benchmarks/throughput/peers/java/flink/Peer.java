package peer;

import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.api.common.typeinfo.PrimitiveArrayTypeInfo;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;
import org.apache.flink.streaming.api.functions.windowing.WindowFunction;
import org.apache.flink.streaming.api.windowing.assigners.TumblingEventTimeWindows;
import org.apache.flink.streaming.api.windowing.windows.TimeWindow;
import org.apache.kafka.clients.producer.ProducerRecord;

/** Either job in Flink, in one JVM. Takes the job's file, and runs until terminated. */
public final class Peer {
  static final TypeInformation<byte[]> BYTES =
      PrimitiveArrayTypeInfo.BYTE_PRIMITIVE_ARRAY_TYPE_INFO;

  public static void main(String[] arguments) throws Exception {
    Job job = Job.read(arguments[0]);
    var environment = StreamExecutionEnvironment.createLocalEnvironment(1, settings(job));
    KafkaSource<Event> source =
        KafkaSource.<Event>builder()
            .setProperties(job.consumerSettings())
            .setProperty("register.consumer.metrics", "false")
            .setTopics(job.topic())
            .setGroupId(job.group())
            .setValueOnlyDeserializer(
                new AbstractDeserializationSchema<>(Event.class) {
                  @Override
                  public Event deserialize(byte[] value) {
                    return Event.decode(job, value);
                  }
                })
            .build();
    if (job.byMinute()) {
      var watermarks =
          WatermarkStrategy.<Event>forBoundedOutOfOrderness(Duration.ofMillis(job.lateness_ms()))
              .withTimestampAssigner((event, timestamp) -> event.time);
      byMinute(job, environment.fromSource(source, watermarks, "events"));
    } else {
      environment
          .fromSource(source, WatermarkStrategy.noWatermarks(), "events")
          .flatMap(new Sketching(job), BYTES)
          .sinkTo(new DiscardingSink<>());
      Runtime.getRuntime().addShutdownHook(new Thread(() -> Sketching.writeAnswers(job)));
    }
    environment.execute();
  }

  /** Local-global aggregation, as Flink's own SQL planner does it. */
  private static void byMinute(Job job, DataStream<Event> events) {
    WindowFunction<byte[], byte[], Integer, TimeWindow> row =
        (status, window, partials, out) -> out.collect(Cell.row(job, partials));
    KafkaSink<byte[]> sink =
        KafkaSink.<byte[]>builder()
            .setBootstrapServers(job.kafka())
            .setDeliveryGuarantee(DeliveryGuarantee.AT_LEAST_ONCE)
            .setProperty("linger.ms", "100")
            .setRecordSerializer(
                (value, context, time) -> new ProducerRecord<>(job.rows_topic(), value))
            .build();
    events
        .transform("local aggregation", BYTES, new LocalAggregation(job))
        .keyBy(Cell::statusOf)
        .window(TumblingEventTimeWindows.of(Duration.ofMinutes(1)))
        .apply(row, BYTES)
        .sinkTo(sink);
  }

  private static Configuration settings(Job job) {
    Configuration settings =
        Configuration.fromMap(
            Map.of(
                "execution.checkpointing.interval", "1s",
                "execution.checkpointing.dir", Path.of(job.directory()).toUri().toString(),
                "state.backend.type", "hashmap",
                "pipeline.object-reuse", "true",
                "pipeline.generic-types", "false",
                "restart-strategy.type", "none",
                "io.tmp.dirs", job.directory(),
                "web.tmpdir", job.directory()));
    var hosts = List.of("jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address");
    for (String key : hosts) {
      settings.setString(key, "127.0.0.1");
    }
    return settings;
  }
}
