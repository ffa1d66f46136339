import java.util.*;
import java.util.concurrent.*;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.TopicPartition;

/** A member of the scenario's group on a thread of its own. It commits before it gives a partition up. */
final class Member implements AutoCloseable, ConsumerRebalanceListener {
    final Set<Integer> owned = new ConcurrentSkipListSet<>();
    final Queue<String> values = new ConcurrentLinkedQueue<>();
    final AtomicInteger revoked = new AtomicInteger();
    private final KafkaConsumer<String, String> consumer;
    private final Map<TopicPartition, OffsetAndMetadata> done = new HashMap<>();
    private final FutureTask<Void> loop;
    private volatile boolean stopping;

    Member(Scene s, String... changes) {
        consumer = s.unownedConsumer(Scene.with(changes, "group.id=" + s.name));
        loop = new FutureTask<>(() -> {
            try (consumer) {
                consumer.subscribe(List.of(s.name), this);
                while (!stopping) {
                    var records = consumer.poll(Scene.POLL);
                    records.forEach(record -> values.add(record.value()));
                    done.putAll(records.nextOffsets());
                }
            }
        }, null);
        new Thread(loop, s.name).start();
        s.own(this);
    }

    @Override
    public void onPartitionsAssigned(Collection<TopicPartition> partitions) {
        partitions.forEach(p -> owned.add(p.partition()));
    }

    @Override
    public void onPartitionsRevoked(Collection<TopicPartition> partitions) {
        if (!done.isEmpty()) consumer.commitSync(new HashMap<>(done));
        done.clear();
        partitions.forEach(p -> owned.remove(p.partition()));
        revoked.addAndGet(partitions.size());
    }

    @Override
    public void onPartitionsLost(Collection<TopicPartition> partitions) {
        throw new IllegalStateException("the member is thrown out, and loses " + partitions);
    }

    /** Waits until the members own all partitions, in equal shares. */
    static void share(int partitions, Member... members) throws Exception {
        Check.becomes("the shares, and the partitions that are owned", () -> {
            for (Member member : members) if (member.loop.isDone()) member.loop.get();
            return List.of(Check.each(List.of(members), m -> m.owned.size()), Arrays.stream(members).flatMap(m -> m.owned.stream()).distinct().count());
        }, List.of(Collections.nCopies(members.length, partitions / members.length), (long) partitions));
    }

    /** Waits until the members have together read the numbers below a limit, each once. */
    static void haveRead(int limit, Member... members) throws Exception {
        Check.becomes("the values read", () -> Arrays.stream(members).flatMap(m -> m.values.stream()).map(Integer::valueOf).sorted().map(String::valueOf).toList(),
            Check.numbers(0, limit));
    }

    @Override
    public void close() throws ExecutionException, InterruptedException {
        stopping = true;
        loop.get();
    }
}
