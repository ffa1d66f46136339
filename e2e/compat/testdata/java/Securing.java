import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.*;
import org.apache.kafka.common.acl.*;
import org.apache.kafka.common.errors.*;
import org.apache.kafka.common.quota.*;
import org.apache.kafka.common.resource.*;

/** The settings are a superuser's, on a listener with TLS and SASL. Each scenario has a user of its own name. */
class Securing {
    static final String PASSWORD = "a,long=password";

    private static String[] login(String mechanism, String user, String password) {
        String module = mechanism.equals("PLAIN") ? "plain.PlainLoginModule" : "scram.ScramLoginModule";
        return new String[] {"sasl.mechanism=" + mechanism,
            "sasl.jaas.config=org.apache.kafka.common.security." + module + " required username=\"" + user + "\" password=\"" + password + "\";"};
    }

    /** Waits until every broker has learnt of the changes so far: a broker describes a replica only after all that came before its topic. */
    private static void spread(Scene s) throws Exception {
        var mark = new TopicPartition("mark-" + Uuid.randomUuid(), 0);
        s.createTopic(mark.topic(), 1);
        Check.becomes("every broker has the mark", () -> s.admin.describeLogDirs(Administering.BROKERS).allDescriptions().get().values().stream()
            .flatMap(dirs -> dirs.values().stream()).allMatch(dir -> dir.replicaInfos().containsKey(mark)), true);
    }

    private static void setPassword(Scene s, ScramMechanism mechanism, String password) throws Exception {
        s.admin.alterUserScramCredentials(List.of(new UserScramCredentialUpsertion(s.name, new ScramCredentialInfo(mechanism, 4096), password))).all().get();
        spread(s);
    }

    private static String[] user(Scene s) throws Exception {
        setPassword(s, ScramMechanism.SCRAM_SHA_512, PASSWORD);
        return login("SCRAM-SHA-512", s.name, PASSWORD);
    }

    private static AclBinding grant(Scene s, String user, AclPermissionType permission, AclOperation operation, ResourceType type) throws Exception {
        var binding = new AclBinding(new ResourcePattern(type, s.name, PatternType.PREFIXED), new AccessControlEntry("User:" + user, "*", operation, permission));
        s.admin.createAcls(List.of(binding)).all().get();
        spread(s);
        return binding;
    }

    private static AclBinding allow(Scene s, AclOperation operation, ResourceType type) throws Exception {
        return grant(s, s.name, AclPermissionType.ALLOW, operation, type);
    }

    private static long send(Scene s, String[] login, String value) throws Exception {
        try (var producer = s.producer(login)) {
            return producer.send(new ProducerRecord<>(s.name, value)).get().offset();
        }
    }

    private static double metric(Map<MetricName, ? extends Metric> metrics, String group, String name) {
        return metrics.values().stream().filter(m -> m.metricName().group().equals(group) && m.metricName().name().equals(name))
            .mapToDouble(m -> (double) m.metricValue()).findAny().orElseThrow();
    }

    @Scenario(quick = true)
    static void everyMechanism(Scene s) throws Exception {
        s.createTopic(1);
        s.expectLog("(?i)failed authentication|authentication error|Bootstrap broker .* disconnected");
        setPassword(s, ScramMechanism.SCRAM_SHA_256, PASSWORD);
        setPassword(s, ScramMechanism.SCRAM_SHA_512, PASSWORD);
        allow(s, AclOperation.ALL, ResourceType.TOPIC);
        List<String> mechanisms = List.of("SCRAM-SHA-256", "SCRAM-SHA-512", "PLAIN");
        for (String mechanism : mechanisms) {
            send(s, login(mechanism, s.name, PASSWORD), mechanism);
            for (String[] wrong : List.of(login(mechanism, s.name, "wrong"), login(mechanism, "nobody", PASSWORD))) {
                Check.fails(SaslAuthenticationException.class, () -> s.read(s.partition(0), wrong));
            }
        }
        Check.equal("values", Scene.values(s.read(s.partition(0), login("PLAIN", s.name, PASSWORD))), mechanisms);

        var described = s.admin.describeUserScramCredentials(List.of(s.name)).description(s.name).get();
        Check.equal("credentials", Check.sorted(described.credentialInfos(), c -> c.mechanism().mechanismName() + " " + c.iterations()), List.of("SCRAM-SHA-256 4096", "SCRAM-SHA-512 4096"));
        var deletion = List.<UserScramCredentialAlteration>of(new UserScramCredentialDeletion(s.name, ScramMechanism.SCRAM_SHA_256));
        s.admin.alterUserScramCredentials(deletion).all().get();
        spread(s);
        Check.fails(SaslAuthenticationException.class, () -> s.read(s.partition(0), login("SCRAM-SHA-256", s.name, PASSWORD)));
        Check.fails(org.apache.kafka.common.errors.ResourceNotFoundException.class, () -> s.admin.alterUserScramCredentials(deletion).all().get());
    }

    @Scenario
    static void certificateNamesUser(Scene s) throws Exception {
        s.createTopic(1);
        s.expectLog("(?i)authoriz");
        var given = s.settings();
        String[] login = {"security.protocol=SSL", "bootstrap.servers=" + given.getProperty("check.certificate.servers"), "ssl.keystore.type=PEM",
            "ssl.keystore.location=" + given.getProperty("check.certificate.file")};
        Check.fails(TopicAuthorizationException.class, () -> s.read(s.partition(0), login));
        grant(s, "CN=billing", AclPermissionType.ALLOW, AclOperation.ALL, ResourceType.TOPIC);
        send(s, login, "a");
        Check.equal("values", Scene.values(s.read(s.partition(0), login)), List.of("a"));
    }

    /** The brokers' sessions last a few seconds. */
    @Scenario
    static void logsInAgain(Scene s) throws Exception {
        s.createTopic(1);
        var producer = s.producer("retries=0", "enable.idempotence=false");
        List<String> sent = new ArrayList<>();
        Check.becomes("it has logged in again twice", () -> {
            sent.add("" + sent.size());
            producer.send(new ProducerRecord<>(s.name, sent.get(sent.size() - 1))).get();
            return metric(producer.metrics(), "producer-metrics", "successful-reauthentication-total") >= 2;
        }, true);
        Check.equal("values", Scene.values(s.read(s.partition(0))), sent);
    }

    @Scenario(quick = true, bothProtocols = true)
    static void rightsOneByOne(Scene s) throws Exception {
        s.createTopic(1);
        s.expectLog("(?i)authoriz|transitioned to fatal state");
        // The client's own fault, when it closes an idempotent producer that was refused its id.
        s.expectLog("aborting transaction when during closing");
        var login = user(s);
        var admin = s.admin(login);
        Check.equal("topics in sight", admin.listTopics().names().get(), Set.of());
        Check.fails(ClusterAuthorizationException.class, () -> admin.describeAcls(AclBindingFilter.ANY).values().get());
        Check.fails(TopicAuthorizationException.class, () -> send(s, login, "refused"));

        var write = allow(s, AclOperation.WRITE, ResourceType.TOPIC);
        send(s, login, "a");
        Check.equal("topics in sight", admin.listTopics().names().get(), Set.of(s.name));
        Check.fails(TopicAuthorizationException.class, () -> admin.deleteTopics(List.of(s.name)).all().get());
        Check.fails(TopicAuthorizationException.class, () -> s.read(s.partition(0), login));

        var read = allow(s, AclOperation.READ, ResourceType.TOPIC);
        Check.equal("operations", admin.describeTopics(List.of(s.name), new DescribeTopicsOptions().includeAuthorizedOperations(true)).allTopicNames().get().get(s.name).authorizedOperations(),
            Set.of(AclOperation.READ, AclOperation.WRITE, AclOperation.DESCRIBE));
        try (var outsider = s.subscriber(login)) {
            Check.fails(GroupAuthorizationException.class, () -> Scene.poll(outsider, 1));
        }
        var group = allow(s, AclOperation.READ, ResourceType.GROUP);
        var consumer = s.subscriber(login);
        Check.equal("values", Scene.values(Scene.poll(consumer, 1)), List.of("a"));

        Check.fails(TransactionalIdAuthorizationException.class, () -> s.transactor(login));
        var transact = allow(s, AclOperation.WRITE, ResourceType.TRANSACTIONAL_ID);
        var producer = s.transactor(login);
        producer.beginTransaction();
        producer.send(new ProducerRecord<>(s.name, "b"));
        producer.sendOffsetsToTransaction(Map.of(s.partition(0), new OffsetAndMetadata(1)), consumer.groupMetadata());
        producer.commitTransaction();
        Check.becomes("offsets", s::committed, Map.of(0, 1L));

        var open = s.producer(login);
        open.send(new ProducerRecord<>(s.name, "c")).get();
        var deny = grant(s, s.name, AclPermissionType.DENY, AclOperation.WRITE, ResourceType.TOPIC);
        Check.fails(TopicAuthorizationException.class, () -> open.send(new ProducerRecord<>(s.name, "refused")).get());
        Check.equal("values", Scene.values(s.read(s.partition(0))), List.of("a", "b", "c"));

        consumer.close();
        var own = new AclBindingFilter(ResourcePatternFilter.ANY, new AccessControlEntryFilter("User:" + s.name, null, AclOperation.ANY, AclPermissionType.ANY));
        var all = Set.of(write, read, group, transact, deny);
        Check.equal("described", Set.copyOf(s.admin.describeAcls(own).values().get()), all);
        Check.equal("deleted", Set.copyOf(s.admin.deleteAcls(List.of(own)).all().get()), all);
        Check.becomes("topics in sight", () -> admin.listTopics().names().get(), Set.of());
    }

    @Scenario
    static void quotasThrottle(Scene s) throws Exception {
        s.createTopic(1);
        var login = user(s);
        allow(s, AclOperation.ALL, ResourceType.TOPIC);
        var entity = new ClientQuotaEntity(Map.of(ClientQuotaEntity.USER, s.name));
        var rates = Map.of("producer_byte_rate", 20_000.0, "consumer_byte_rate", 20_000.0);
        s.admin.alterClientQuotas(List.of(new ClientQuotaAlteration(entity, Check.each(rates.keySet(), key -> new ClientQuotaAlteration.Op(key, rates.get(key)))))).all().get();
        spread(s);
        var filter = ClientQuotaFilter.containsOnly(List.of(ClientQuotaFilterComponent.ofEntity(ClientQuotaEntity.USER, s.name)));
        Check.equal("quotas", s.admin.describeClientQuotas(filter).entities().get(), Map.of(entity, rates));

        var values = Check.each(Check.numbers(10, 40), n -> n.repeat(5000));
        for (boolean limited : List.of(true, false)) {
            var settings = Scene.with(limited ? login : new String[0], "max.partition.fetch.bytes=20000");
            var producer = s.producer(settings);
            for (String value : values) producer.send(new ProducerRecord<>(s.name, value)).get();
            Check.equal("the producer is throttled", metric(producer.metrics(), "producer-metrics", "produce-throttle-time-max") > 0, limited);
            var consumer = s.consumer(settings);
            consumer.assign(List.of(s.partition(0)));
            consumer.seek(s.partition(0), limited ? 0 : values.size());
            Check.equal("values", Scene.values(Scene.poll(consumer, values.size())), values);
            Check.equal("the consumer is throttled", metric(consumer.metrics(), "consumer-fetch-manager-metrics", "fetch-throttle-time-max") > 0, limited);
        }
        s.admin.alterClientQuotas(List.of(new ClientQuotaAlteration(entity, Check.each(rates.keySet(), key -> new ClientQuotaAlteration.Op(key, null))))).all().get();
        Check.becomes("quotas", () -> s.admin.describeClientQuotas(filter).entities().get(), Map.of());
    }
}
