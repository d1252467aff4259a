// Prints each forecast on a topic. Needs Java 17, with kafka-clients and jackson-databind on the class path:
//   java -cp 'JARS/*' ReadForecasts.java HOST:PORT TOPIC

import com.fasterxml.jackson.databind.ObjectMapper;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

public class ReadForecasts {
    public static void main(String[] arguments) throws Exception {
        System.setProperty("org.slf4j.simpleLogger.defaultLogLevel", "warn");
        Map<String, Object> settings = Map.of(
            "bootstrap.servers", arguments[0],
            "group.id", "read-forecasts-example",
            "auto.offset.reset", "earliest",
            // Without this, the forecasts of an aborted transaction would be read too.
            "isolation.level", "read_committed");
        var json = new ObjectMapper();
        try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
            consumer.subscribe(List.of(arguments[1]));
            while (!System.out.checkError()) {
                for (var record : consumer.poll(Duration.ofSeconds(1))) {
                    var forecast = json.readTree(record.value());
                    var expired = Instant.parse(forecast.get("expires_at").asText()).isBefore(Instant.now());
                    var step = forecast.get("steps").get(0);
                    System.out.printf("%s until %s: median %s, intervals %s%s%n", record.key(), step.get("end").asText(),
                        step.get("median"), step.get("intervals"), expired ? " (expired)" : "");
                }
            }
        }
    }
}
