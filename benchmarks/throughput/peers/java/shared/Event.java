package peer;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Instant;
import java.time.LocalDate;

/** The fields that a job uses, read with Jackson's streaming parser, which skips the others. */
public final class Event {
  private static final JsonFactory JSON = new JsonFactory();

  public String user;
  public String page;
  public long time;
  public int status;
  public double number;

  static Event decode(Job job, byte[] bytes) {
    Event event = new Event();
    try (JsonParser parser = JSON.createParser(bytes)) {
      parser.nextToken();
      for (String name; (name = parser.nextFieldName()) != null; ) {
        JsonToken token = parser.nextToken();
        if (name.equals("user")) {
          event.user = parser.getText();
        } else if (!job.byMinute()) {
          if (name.equals("page")) {
            event.page = parser.getText();
          }
        } else if (name.equals("time")) {
          event.time = token.isNumeric() ? parser.getLongValue() : isoTime(parser);
        } else if (name.equals("status")) {
          event.status = parser.getIntValue();
        } else if (name.equals(job.number_field())) {
          event.number = parser.getDoubleValue();
        }
        parser.skipChildren();
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    return event;
  }

  /** The usual form is read in place, since `Instant.parse` is slow. */
  private static long isoTime(JsonParser parser) throws IOException {
    char[] text = parser.getTextCharacters();
    int at = parser.getTextOffset();
    if (parser.getTextLength() != 24 || text[at + 23] != 'Z') {
      return Instant.parse(parser.getText()).toEpochMilli();
    }
    LocalDate day =
        LocalDate.of(digits(text, at, 4), digits(text, at + 5, 2), digits(text, at + 8, 2));
    long hours = day.toEpochDay() * 24 + digits(text, at + 11, 2);
    long minutes = hours * 60 + digits(text, at + 14, 2);
    return (minutes * 60 + digits(text, at + 17, 2)) * 1000 + digits(text, at + 20, 3);
  }

  private static int digits(char[] text, int start, int count) {
    int number = 0;
    for (int at = start; at < start + count; at++) {
      number = 10 * number + text[at] - '0';
    }
    return number;
  }
}
