import java.util.*;
import java.util.concurrent.CompletableFuture;
import java.util.regex.Pattern;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.*;
import org.apache.kafka.common.errors.*;

class Consuming {
    @Scenario(quick = true, bothProtocols = true)
    static void membersShareTopic(Scene s) throws Exception {
        comeAndGo(s);
    }

    @Scenario
    static void cooperativeMembers(Scene s) throws Exception {
        comeAndGo(s, "partition.assignment.strategy=" + CooperativeStickyAssignor.class.getName());
    }

    private static void comeAndGo(Scene s, String... settings) throws Exception {
        s.createTopic(6);
        s.fill(s.name, 6, 0, 60);
        var a = new Member(s, settings);
        Member.haveRead(60, a);
        Member b = new Member(s, settings), c = new Member(s, settings);
        Member.share(6, a, b, c);
        s.fill(s.name, 6, 60, 120);
        Member.haveRead(120, a, b, c);
        a.close();
        Member.share(6, b, c);
        s.fill(s.name, 6, 120, 180);
        Member.haveRead(180, a, b, c);
        b.close();
        c.close();
        Check.equal("offsets", List.copyOf(s.committed().values()), Collections.nCopies(6, 30L));
        Check.becomes("state", () -> s.describeGroup().groupState(), GroupState.EMPTY);
    }

    @Scenario
    static void groupChangesProtocol(Scene s) throws Exception {
        try (var modern = new Scene(s.name, "consumer", s.settings())) {
            s.createTopic(4);
            s.fill(s.name, 4, 0, 40);
            var old = new Member(s);
            Member.haveRead(40, old);
            var newer = new Member(modern, "client.id=" + s.name + "-newer");
            Member.share(4, old, newer);
            var mixed = s.describeGroup();
            Check.equal("type", mixed.type(), GroupType.CONSUMER);
            Check.equal("upgraded", sortedUpgrades(mixed), List.of(false, true));
            s.fill(s.name, 4, 40, 80);
            Member.haveRead(80, old, newer);
            newer.close();
            Member.share(4, old);
            Check.equal("type", s.describeGroup().type(), GroupType.CLASSIC);
            s.fill(s.name, 4, 80, 120);
            Member.haveRead(120, old, newer);
        }
    }

    private static List<Boolean> sortedUpgrades(ConsumerGroupDescription group) {
        return Check.sorted(group.members(), m -> m.upgraded().orElseThrow());
    }

    @Scenario(quick = true, bothProtocols = true)
    static void commitsAndResumes(Scene s) throws Exception {
        s.createTopic(1);
        s.fill(s.name, 1, 0, 10);
        var p = s.partition(0);
        var first = s.subscriber();
        var epoch = Scene.poll(first, 10).get(0).leaderEpoch();
        Check.that("records have a leader epoch", epoch.isPresent());
        Check.equal("before a commit", first.committed(Set.of(p)).get(p), null);
        var done = new CompletableFuture<Exception>();
        first.commitAsync(Map.of(p, new OffsetAndMetadata(2)), (offsets, e) -> done.complete(e));
        var noted = new OffsetAndMetadata(4, epoch, "заметка");
        first.commitSync(Map.of(p, noted));
        Check.equal("the earlier commit's error", done.getNow(new Exception("no answer")), null);
        s.expectLog("(?i)metadata.*too large");
        Check.fails(OffsetMetadataTooLarge.class, () -> first.commitSync(Map.of(p, new OffsetAndMetadata(5, "x".repeat(5000)))));
        Check.equal("committed", first.committed(Set.of(p)).get(p), noted);
        first.close();

        var second = s.subscriber("enable.auto.commit=true", "auto.commit.interval.ms=100");
        Check.equal("values", Scene.values(Scene.poll(second, 6)), Check.numbers(4, 10));
        Check.becomes("the automatic commit", () -> {
            second.poll(Scene.POLL);
            return s.committed();
        }, Map.of(0, 10L));
    }

    @Scenario(bothProtocols = true)
    static void seeks(Scene s) throws Exception {
        s.createTopic(1);
        var p = s.partition(0);
        var all = List.of(p);
        long minute = 60_000, began = System.currentTimeMillis() - 100 * minute;
        var producer = s.producer();
        for (int i = 0; i < 10; i++) producer.send(new ProducerRecord<>(s.name, 0, began + 10 * minute * i, null, "" + i));
        producer.flush();
        s.admin.deleteRecords(Map.of(p, RecordsToDelete.beforeOffset(2))).all().get();

        var c = s.consumer("auto.offset.reset=none");
        c.assign(all);
        Check.equal("bounds", List.of(c.beginningOffsets(all).get(p), c.endOffsets(all).get(p)), List.of(2L, 10L));
        c.seek(p, 7);
        Check.equal("from 7", Scene.values(Scene.poll(c, 3)), Check.numbers(7, 10));
        Check.equal("lag", c.currentLag(p), OptionalLong.of(0));
        c.seekToBeginning(all);
        Check.equal("from the start", Scene.values(Scene.poll(c, 8)), Check.numbers(2, 10));
        var found = c.offsetsForTimes(Map.of(p, began + 45 * minute)).get(p);
        Check.equal("by time", List.of(found.offset(), found.timestamp()), List.of(5L, began + 50 * minute));
        Check.equal("after the last time", c.offsetsForTimes(Map.of(p, began + 91 * minute)).get(p), null);
        for (long outside : new long[] {1, 11}) {
            c.seek(p, outside);
            Check.fails(org.apache.kafka.clients.consumer.OffsetOutOfRangeException.class, () -> Scene.poll(c, 1));
        }
        c.seekToEnd(all);
        Check.equal("the end", c.position(p), 10L);

        for (var reset : Map.of("earliest", 2L, "latest", 10L, "by_duration:PT35M", 7L).entrySet()) {
            var fresh = s.consumer("auto.offset.reset=" + reset.getKey());
            fresh.assign(all);
            Check.equal("position after " + reset.getKey(), fresh.position(p), reset.getValue());
        }
    }

    @Scenario(bothProtocols = true)
    static void subscribesByPattern(Scene s) throws Exception {
        for (String suffix : List.of("-a", "-b", "-a-not")) s.createTopic(s.name + suffix, 1);
        var c = s.consumer("group.id=" + s.name, "metadata.max.age.ms=300");
        String pattern = s.name + "-[a-c]";
        if (s.protocol.equals("classic")) c.subscribe(Pattern.compile(pattern));
        else c.subscribe(new SubscriptionPattern(pattern));
        assigned(s, c, "-a", "-b");
        s.createTopic(s.name + "-c", 1);
        assigned(s, c, "-a", "-b", "-c");
        // The client trips over the null name that a deleted topic's id gets in Metadata, as it does from Kafka.
        s.expectLog("(?i)unknown.topic|\\n.*Use errorsByTopicId");
        s.admin.deleteTopics(List.of(s.name + "-a")).all().get();
        assigned(s, c, "-b", "-c");
        s.fill(s.name + "-a-not", 1, 5, 9);
        s.fill(s.name + "-c", 1, 0, 5);
        Check.equal("values", Scene.values(Scene.poll(c, 5)), Check.numbers(0, 5));
        if (s.protocol.equals("consumer")) {
            s.expectLog("(?i)regular.expression|transitioned to fatal state");
            var bad = s.consumer("group.id=" + s.name);
            bad.subscribe(new SubscriptionPattern("(unclosed"));
            Check.fails(InvalidRegularExpression.class, () -> Scene.poll(bad, 1));
        }
    }

    private static void assigned(Scene s, Consumer<String, String> c, String... suffixes) throws Exception {
        Check.becomes("topics", () -> {
            Check.equal("records", c.poll(Scene.POLL).count(), 0);
            return Check.sorted(c.assignment(), p -> p.topic().substring(s.name.length()));
        }, List.of(suffixes));
    }

    @Scenario(bothProtocols = true)
    static void addedPartitionsAreAssigned(Scene s) throws Exception {
        s.createTopic(1);
        var member = new Member(s, "metadata.max.age.ms=300");
        Member.share(1, member);
        s.admin.createPartitions(Map.of(s.name, NewPartitions.increaseTo(3))).all().get();
        s.fill(s.name, 3, 0, 30);
        Member.haveRead(30, member);
    }

    @Scenario(bothProtocols = true)
    static void staticMemberReturns(Scene s) throws Exception {
        s.createTopic(4);
        Member a = new Member(s, "group.instance.id=a"), b = new Member(s, "group.instance.id=b");
        Member.share(4, a, b);
        int revoked = a.revoked.get();
        var owned = Set.copyOf(b.owned);
        b.close();
        s.fill(s.name, 4, 0, 40);
        var again = new Member(s, "group.instance.id=b");
        Member.haveRead(40, a, again);
        Check.equal("its partitions", again.owned, owned);
        Check.equal("partitions revoked from the other", a.revoked.get(), revoked);
        Check.equal("instances", Check.sorted(s.describeGroup().members(), m -> m.groupInstanceId().orElseThrow()), List.of("a", "b"));

        again.close();
        s.admin.removeMembersFromConsumerGroup(s.name, new RemoveMembersFromConsumerGroupOptions(List.of(new MemberToRemove("b")))).all().get();
        Check.equal("members", s.describeGroup().members().size(), 1);
        Member.share(4, a);
    }

    @Scenario(bothProtocols = true)
    static void staticMemberHasTwin(Scene s) throws Exception {
        s.createTopic(1);
        s.fill(s.name, 1, 0, 1);
        s.expectLog("(?i)fenc|unreleased|still used by another|transitioned to fatal state");
        var first = s.subscriber("group.instance.id=a");
        Scene.poll(first, 1);
        var twin = s.subscriber("group.instance.id=a");
        if (s.protocol.equals("classic")) {
            Scene.poll(twin, 1);
            Check.fails(FencedInstanceIdException.class, () -> Scene.poll(first, 1));
            Check.equal("offsets", s.committed(), Map.of());
        } else {
            Check.fails(UnreleasedInstanceIdException.class, () -> Scene.poll(twin, 1));
            first.commitSync();
            Check.equal("offsets", s.committed(), Map.of(0, 1L));
        }
    }

    @Scenario(bothProtocols = true)
    static void stalledMemberIsReplaced(Scene s) throws Exception {
        s.createTopic(1);
        s.fill(s.name, 1, 0, 5);
        s.expectLog("poll timeout has expired|Time between subsequent calls|(?i)commit.*(failed|cannot be completed)");
        var stalled = s.subscriber("max.poll.interval.ms=5000");
        Scene.poll(stalled, 5);
        Check.becomes("members", () -> s.describeGroup().members().size(), 0);
        Check.equal("values", Scene.values(Scene.poll(s.subscriber(), 5)), Check.numbers(0, 5));
        Check.fails(CommitFailedException.class, () -> stalled.commitSync(Map.of(s.partition(0), new OffsetAndMetadata(5))));
        Check.equal("offsets", s.committed(), Map.of());
    }
}
