import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.concurrent.Future;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.InvalidRecordException;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.*;
import org.apache.kafka.common.record.TimestampType;

class Producing {
    static final List<String> CODECS = List.of("none", "gzip", "snappy", "lz4", "zstd");

    @Scenario(quick = true)
    static void everyCodec(Scene s) throws Exception {
        s.createTopic(1);
        roundTrip(s, s.name);
    }

    @Scenario
    static void brokerRecompresses(Scene s) throws Exception {
        for (String codec : List.of("uncompressed", "gzip", "snappy", "lz4", "zstd")) {
            s.createTopic(s.name + codec, 1, "compression.type=" + codec);
            roundTrip(s, s.name + codec);
        }
    }

    private static void roundTrip(Scene s, String topic) throws Exception {
        List<String> want = new ArrayList<>();
        long began = System.currentTimeMillis();
        for (String codec : CODECS) {
            try (var producer = s.producer("compression.type=" + codec, "batch.size=200000")) {
                Map<Long, Future<RecordMetadata>> sent = new HashMap<>();
                for (int i = 0; i < 200; i++) {
                    String key = i % 7 == 0 ? null : "ключ" + i, value = i % 11 == 0 ? null : (codec + i).repeat(i == 100 ? 20_000 : i % 13);
                    var record = new ProducerRecord<>(topic, 0, began - i, key, value);
                    record.headers().add("h", codec.getBytes(StandardCharsets.UTF_8)).add("h", null);
                    sent.put((long) want.size(), producer.send(record));
                    want.add(want.size() + " " + (began - i) + " " + key + " " + value + " [h=" + codec + ", h=null]");
                }
                for (var result : sent.entrySet()) Check.equal("offset", result.getValue().get().offset(), result.getKey());
            }
        }
        Check.equal("the records of " + topic, Check.each(s.read(new TopicPartition(topic, 0)), r ->
            r.offset() + " " + r.timestamp() + " " + r.key() + " " + r.value() + " "
                + Check.each(List.of(r.headers().toArray()), h -> h.key() + "=" + (h.value() == null ? null : new String(h.value(), StandardCharsets.UTF_8)))), want);
    }

    @Scenario
    static void everyAcks(Scene s) throws Exception {
        s.createTopic(1);
        int next = 0;
        for (String acks : List.of("0", "1", "all")) {
            var producer = s.producer("acks=" + acks, "enable.idempotence=false", "max.in.flight.requests.per.connection=1");
            for (int i = 0; i < 20; i++, next++) {
                Check.equal("offset with acks=" + acks, producer.send(new ProducerRecord<>(s.name, "" + next)).get().offset(), acks.equals("0") ? -1L : next);
            }
            Check.becomes("the end", () -> s.offset(s.partition(0), OffsetSpec.latest()), (long) next);
        }
        Check.equal("values", Scene.values(s.read(s.partition(0))), Check.numbers(0, 60));
    }

    @Scenario
    static void createsTopicOnFirstUse(Scene s) throws Exception {
        Check.equal("offset", s.producer().send(new ProducerRecord<>(s.name, "0")).get().offset(), 0L);
        Check.equal("replicas", Check.each(s.describeTopic().partitions(), p -> p.replicas().size()), List.of(3));
    }

    @Scenario
    static void brokerStampsTime(Scene s) throws Exception {
        s.createTopic(1, "message.timestamp.type=LogAppendTime");
        long before = System.currentTimeMillis();
        long stamp = s.producer("compression.type=lz4").send(new ProducerRecord<>(s.name, 0, 5L, "k", "v")).get().timestamp();
        Check.that("the stamp is the time of the append", before <= stamp && stamp <= System.currentTimeMillis());
        Check.equal("stamps", Check.each(s.read(s.partition(0)), r -> List.of(r.timestampType(), r.timestamp())), List.of(List.of(TimestampType.LOG_APPEND_TIME, stamp)));
    }

    @Scenario(quick = true)
    static void goesOnAfterRefusals(Scene s) throws Exception {
        s.createTopic(1, "max.message.bytes=2000", "cleanup.policy=compact");
        s.expectLog("INVALID_TOPIC_EXCEPTION|invalid topics");
        var producer = s.producer();
        producer.send(new ProducerRecord<>(s.name, "k", "0")).get();
        Check.fails(RecordTooLargeException.class, () -> producer.send(new ProducerRecord<>(s.name, "k", "x".repeat(3000))).get());
        Check.fails(InvalidRecordException.class, () -> producer.send(new ProducerRecord<>(s.name, "no key")).get());
        Check.fails(InvalidTimestampException.class, () -> producer.send(new ProducerRecord<>(s.name, 0, System.currentTimeMillis() + 86_400_000, "k", "late")).get());
        Check.fails(InvalidTopicException.class, () -> s.producer().send(new ProducerRecord<>("no spaces", "v")).get());
        Check.equal("offset", producer.send(new ProducerRecord<>(s.name, "l", "1")).get().offset(), 1L);
        Check.equal("values", Scene.values(s.read(s.partition(0))), Check.numbers(0, 2));
    }

    /** The producer splits a batch that is too large, and sends the parts under the same sequence numbers. */
    @Scenario
    static void splitsLargeBatches(Scene s) throws Exception {
        s.createTopic(1, "max.message.bytes=1000");
        s.expectLog("MESSAGE_TOO_LARGE|OUT_OF_ORDER_SEQUENCE_NUMBER");
        var producer = s.producer("linger.ms=200", "batch.size=4000");
        var sent = Check.each(Check.numbers(0, 1000), value -> producer.send(new ProducerRecord<>(s.name, value)));
        for (var result : sent) result.get();
        Check.equal("values", Scene.values(s.read(s.partition(0))), Check.numbers(0, 1000));
    }

    /** Each broker dies in turn with requests in flight, under an idempotent producer and a group. */
    @Scenario(alone = true, bothProtocols = true)
    static void brokersDie(Scene s) throws Exception {
        s.createTopic(6);
        s.expectLog("could not be established|NETWORK_EXCEPTION|NOT_LEADER_OR_FOLLOWER|Received invalid metadata error|Disconnected from node");
        Member a = new Member(s), b = new Member(s);
        Member.share(6, a, b);
        int revoked = a.revoked.get() + b.revoked.get();
        var producer = s.producer("batch.size=200", "linger.ms=0");
        List<Future<RecordMetadata>> sent = new ArrayList<>();
        for (int broker = 1; broker <= 3; broker++) {
            for (int i = 0; i < 6000; i++) {
                sent.add(producer.send(new ProducerRecord<>(s.name, sent.size() % 6, null, "" + sent.size())));
                if (i == 4000) Scenarios.ask("kill", broker);
            }
            Member.haveRead(sent.size(), a, b);
            Scenarios.ask("restart", broker);
        }
        for (int i = 0; i < sent.size(); i++) Check.equal("the offset of record " + i, sent.get(i).get().offset(), i / 6L);
        Check.equal("partitions revoked", a.revoked.get() + b.revoked.get(), revoked);
        a.close();
        b.close();
        Check.equal("offsets", List.copyOf(s.committed().values()), Collections.nCopies(6, 3000L));
    }
}
