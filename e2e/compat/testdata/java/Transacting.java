import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.*;
import org.apache.kafka.common.errors.*;

class Transacting {
    static final String COMMITTED = "isolation.level=read_committed";

    private static void begin(Scene s, Producer<String, String> producer, int partitions, String... values) throws Exception {
        producer.beginTransaction();
        for (String value : values) {
            for (int p = 0; p < partitions; p++) producer.send(new ProducerRecord<>(s.name, p, null, value)).get();
        }
    }

    private static long stable(Scene s, TopicPartition p) throws Exception {
        return s.admin.listOffsets(Map.of(p, OffsetSpec.latest()), new ListOffsetsOptions(IsolationLevel.READ_COMMITTED)).partitionResult(p).get().offset();
    }

    /** Waits for the markers, and returns what is committed. */
    private static List<String> settled(Scene s, int partition, long end) throws Exception {
        Check.becomes("the last stable offset", () -> stable(s, s.partition(partition)), end);
        return Scene.values(s.read(s.partition(partition), COMMITTED));
    }

    @Scenario(quick = true)
    static void commitsAndAborts(Scene s) throws Exception {
        s.createTopic(3);
        var producer = s.transactor("compression.type=zstd");
        begin(s, producer, 3, "a", "b");
        producer.commitTransaction();
        begin(s, producer, 3, "aborted");
        producer.abortTransaction();
        begin(s, producer, 3);
        producer.commitTransaction();
        begin(s, producer, 3, "c");
        Check.equal("while one is open", settled(s, 0, 5), List.of("a", "b"));
        producer.commitTransaction();
        for (int p = 0; p < 3; p++) Check.equal("committed", settled(s, p, 7), List.of("a", "b", "c"));
        Check.equal("all", Check.each(s.read(s.partition(0)), r -> r.offset() + r.value()), List.of("0a", "1b", "3aborted", "5c"));
    }

    @Scenario
    static void manyTransactionsInARow(Scene s) throws Exception {
        s.createTopic(3);
        var producer = s.transactor();
        List<String> want = new ArrayList<>();
        for (int i = 0; i < 60; i++) {
            begin(s, producer, 3, "" + i);
            if (i % 3 == 0) {
                producer.abortTransaction();
            } else {
                producer.commitTransaction();
                want.add("" + i);
            }
        }
        for (int p = 0; p < 3; p++) Check.equal("committed", settled(s, p, 120), want);
    }

    @Scenario(quick = true)
    static void successorFences(Scene s) throws Exception {
        s.createTopic(1);
        s.expectLog("(?i)fenced|old epoch|Aborting producer batches");
        var old = s.transactor();
        begin(s, old, 1, "zombie");
        var successor = s.transactor();
        Check.fails(ProducerFencedException.class, old::commitTransaction);
        begin(s, successor, 1, "a");
        successor.commitTransaction();
        begin(s, successor, 1, "zombie");
        s.admin.fenceProducers(List.of(s.name)).all().get();
        Check.fails(InvalidProducerEpochException.class, () -> successor.send(new ProducerRecord<>(s.name, "late")).get());
        Check.equal("committed", settled(s, 0, 6), List.of("a"));
    }

    @Scenario
    static void abortsAfterRefusedRecord(Scene s) throws Exception {
        s.createTopic(1, "max.message.bytes=1000");
        var producer = s.transactor();
        begin(s, producer, 1, "lost");
        Check.fails(RecordTooLargeException.class, () -> producer.send(new ProducerRecord<>(s.name, "x".repeat(2000))).get());
        Check.fails(KafkaException.class, producer::commitTransaction);
        producer.abortTransaction();
        begin(s, producer, 1, "a");
        producer.commitTransaction();
        Check.equal("committed", settled(s, 0, 4), List.of("a"));
    }

    @Scenario
    static void transactionTimesOut(Scene s) throws Exception {
        s.createTopic(1);
        s.expectLog("(?i)fenced|Aborting producer batches|timeout is larger");
        var producer = s.transactor("transaction.timeout.ms=5000");
        begin(s, producer, 1, "slow");
        Check.equal("committed", settled(s, 0, 2), List.of());
        Check.fails(ProducerFencedException.class, producer::commitTransaction);
        var refusal = Check.fails(KafkaException.class, () -> s.transactor("transaction.timeout.ms=3600000"));
        Check.that(refusal + " names the timeout", refusal.getMessage().contains("timeout"));
    }

    @Scenario(quick = true, bothProtocols = true)
    static void offsetsInTransaction(Scene s) throws Exception {
        s.createTopic(2);
        s.fill(s.name, 1, 0, 10);
        var in = s.partition(0);
        var consumer = s.consumer("group.id=" + s.name, COMMITTED);
        consumer.subscribe(List.of(s.name));
        Scene.poll(consumer, 10);
        var producer = s.transactor();
        for (long offset : new long[] {4, 7}) {
            producer.beginTransaction();
            producer.send(new ProducerRecord<>(s.name, 1, null, "up to " + offset)).get();
            producer.sendOffsetsToTransaction(Map.of(in, new OffsetAndMetadata(offset)), consumer.groupMetadata());
            Check.equal("while it is open", s.committed(), offset == 4 ? Map.of() : Map.of(0, 4L));
            if (offset == 4) producer.commitTransaction();
            else producer.abortTransaction();
            Check.equal("the stable offset", consumer.committed(Set.of(in)).get(in).offset(), 4L);
        }
        Check.equal("committed", settled(s, 1, 4), List.of("up to 4"));

        var zombie = consumer.groupMetadata();
        consumer.close();
        Check.equal("the successor's records", Scene.poll(s.subscriber(COMMITTED), 7).stream().filter(r -> r.partition() == 0).map(r -> r.value()).toList(), Check.numbers(4, 10));
        producer.beginTransaction();
        Check.fails(CommitFailedException.class, () -> producer.sendOffsetsToTransaction(Map.of(in, new OffsetAndMetadata(10)), zombie));
        producer.abortTransaction();
        Check.equal("after the zombie's commit", s.committed(), Map.of(0, 4L));
    }

    @Scenario
    static void adminSeesTransactions(Scene s) throws Exception {
        s.createTopic(2);
        s.fill(s.name, 1, 0, 3);
        var p = s.partition(0);
        long before = System.currentTimeMillis();
        begin(s, s.transactor("transaction.timeout.ms=300000"), 2, "a", "b");
        var open = s.admin.describeTransactions(List.of(s.name)).description(s.name).get();
        Check.equal("description", List.of(open.state(), open.transactionTimeoutMs(), open.topicPartitions()), List.of(TransactionState.ONGOING, 300_000L, Set.of(p, s.partition(1))));
        Check.that("it began just now", open.transactionStartTimeMs().orElseThrow() >= before);
        var listing = List.of(new TransactionListing(s.name, open.producerId(), TransactionState.ONGOING));
        Check.equal("by producer", List.copyOf(s.admin.listTransactions(new ListTransactionsOptions().filterProducerIds(List.of(open.producerId()))).all().get()), listing);
        Check.equal("by pattern", List.copyOf(s.admin.listTransactions(new ListTransactionsOptions().filterOnTransactionalIdPattern("adminSees.*")).all().get()), listing);
        Check.equal("older than an hour", s.admin.listTransactions(new ListTransactionsOptions().filterOnDuration(3_600_000)).all().get().size(), 0);
        Check.fails(TransactionalIdNotFoundException.class, () -> s.admin.describeTransactions(List.of("nobody")).all().get());

        var producers = s.admin.describeProducers(List.of(p)).partitionResult(p).get().activeProducers();
        Check.equal("producers", Check.sorted(producers, a -> a.lastSequence() + " " + a.currentTransactionStartOffset().orElse(-1) + " " + (a.producerId() == open.producerId())),
            List.of("1 3 true", "2 -1 false"));
        s.admin.abortTransaction(new AbortTransactionSpec(p, open.producerId(), (short) open.producerEpoch(), 0)).all().get();
        Check.equal("after the abort in one partition", settled(s, 0, 6), Check.numbers(0, 3));
        s.admin.forceTerminateTransaction(s.name).result().get();
        Check.equal("after the termination", settled(s, 1, 3), List.of());
    }
}
