import java.time.Duration;
import java.util.*;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/** One scenario's clients. Its name is also that of its topic and group, and begins its client ids. */
final class Scene implements AutoCloseable {
    static final Duration POLL = Duration.ofMillis(100);

    final String name, protocol;
    final Admin admin;
    private final Properties settings;
    private final Deque<AutoCloseable> clients = new ArrayDeque<>();
    private final AtomicInteger serial = new AtomicInteger();

    Scene(String name, String protocol, Properties settings) {
        this.name = name;
        this.protocol = protocol;
        this.settings = settings;
        admin = admin();
    }

    /** Each change is KEY=VALUE. */
    Properties settings(String... changes) {
        var all = new Properties();
        all.putAll(settings);
        all.put("client.id", name + "-" + serial.incrementAndGet());
        all.putAll(pairs(changes));
        return all;
    }

    static Map<String, String> pairs(String... pairs) {
        Map<String, String> map = new HashMap<>();
        for (String pair : pairs) map.put(pair.split("=", 2)[0], pair.split("=", 2)[1]);
        return map;
    }

    <T extends AutoCloseable> T own(T client) {
        clients.push(client);
        return client;
    }

    Admin admin(String... changes) {
        Admin client = Admin.create(settings(changes));
        own(() -> client.close(Duration.ofSeconds(5)));
        return client;
    }

    KafkaProducer<String, String> producer(String... changes) {
        var client = new KafkaProducer<>(settings(changes), new StringSerializer(), new StringSerializer());
        own(() -> client.close(Duration.ofSeconds(5)));
        return client;
    }

    KafkaProducer<String, String> transactor(String... changes) {
        var producer = producer(with(changes, "transactional.id=" + name));
        producer.initTransactions();
        return producer;
    }

    /** A consumer outside any group, unless the changes name one. The caller closes it. */
    KafkaConsumer<String, String> unownedConsumer(String... changes) {
        var all = settings(with(changes, "auto.offset.reset=earliest", "enable.auto.commit=false", "fetch.max.wait.ms=100", "group.protocol=" + protocol));
        if (protocol.equals("classic")) all.putIfAbsent("heartbeat.interval.ms", "300");
        return new KafkaConsumer<>(all, new StringDeserializer(), new StringDeserializer());
    }

    KafkaConsumer<String, String> consumer(String... changes) {
        return own(unownedConsumer(changes));
    }

    /** A consumer in the scenario's group that subscribes to its topic. */
    KafkaConsumer<String, String> subscriber(String... changes) {
        var consumer = consumer(with(changes, "group.id=" + name));
        consumer.subscribe(List.of(name));
        return consumer;
    }

    static String[] with(String[] changes, String... defaults) {
        List<String> all = new ArrayList<>(List.of(defaults));
        all.addAll(List.of(changes));
        return all.toArray(String[]::new);
    }

    TopicPartition partition(int index) {
        return new TopicPartition(name, index);
    }

    void createTopic(int partitions, String... configs) throws Exception {
        createTopic(name, partitions, configs);
    }

    void createTopic(String topic, int partitions, String... configs) throws Exception {
        admin.createTopics(List.of(new NewTopic(topic, partitions, (short) 3).configs(pairs(configs)))).all().get();
    }

    /** Writes the numbers of a half-open range, each to the partition that is its remainder. */
    void fill(String topic, int partitions, int from, int to) throws Exception {
        try (var producer = producer()) {
            List<Future<RecordMetadata>> sent = new ArrayList<>();
            for (int i = from; i < to; i++) sent.add(producer.send(new ProducerRecord<>(topic, i % partitions, null, "" + i)));
            for (var result : sent) result.get();
        }
    }

    /** Reads a partition from its start to its present end. */
    List<ConsumerRecord<String, String>> read(TopicPartition partition, String... changes) throws Exception {
        try (var consumer = unownedConsumer(changes)) {
            consumer.assign(List.of(partition));
            long end = consumer.endOffsets(List.of(partition)).get(partition);
            List<ConsumerRecord<String, String>> records = new ArrayList<>();
            Check.becomes("the position in " + partition, () -> {
                consumer.poll(POLL).forEach(records::add);
                return Math.min(end, consumer.position(partition));
            }, end);
            return records;
        }
    }

    static List<String> values(List<ConsumerRecord<String, String>> records) {
        return Check.each(records, ConsumerRecord::value);
    }

    /** Polls until there are so many records. More are a failure. */
    static List<ConsumerRecord<String, String>> poll(Consumer<String, String> consumer, int count) throws Exception {
        List<ConsumerRecord<String, String>> records = new ArrayList<>();
        Check.becomes("enough records have come", () -> {
            consumer.poll(POLL).forEach(records::add);
            return records.size() >= count;
        }, true);
        Check.equal("records", records.size(), count);
        return records;
    }

    long offset(TopicPartition partition, OffsetSpec spec) throws Exception {
        return admin.listOffsets(Map.of(partition, spec)).partitionResult(partition).get().offset();
    }

    TopicDescription describeTopic() throws Exception {
        return admin.describeTopics(List.of(name)).allTopicNames().get().get(name);
    }

    ConsumerGroupDescription describeGroup() throws Exception {
        return admin.describeConsumerGroups(List.of(name)).all().get().get(name);
    }

    /** The group's offsets by partition number. */
    Map<Integer, Long> committed() throws Exception {
        Map<Integer, Long> offsets = new TreeMap<>();
        admin.listConsumerGroupOffsets(name).partitionsToOffsetAndMetadata().get().forEach((p, o) -> offsets.put(p.partition(), o.offset()));
        return offsets;
    }

    /** Allows the warnings and errors of this scenario's clients that match a pattern. */
    void expectLog(String pattern) {
        System.out.println("expect " + name + ".*(" + pattern + ")");
    }

    @Override
    public void close() throws Exception {
        while (!clients.isEmpty()) clients.pop().close();
    }
}
