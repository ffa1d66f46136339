package main

import (
	"io"
	"math"
	"time"

	"github.com/spf13/pflag"

	"github.com/viewlog/viewlog/internal/certs"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
)

// maxDevBrokers catches a port typed after --dev.
const maxDevBrokers = 32

// settings holds every flag's value, as typed.
type settings struct {
	flags *pflag.FlagSet

	id, dataDir, rack                     string
	listen, advertise                     []string
	httpListen, peerListen, peerAdvertise string
	peers, join, topics, httpHosts        []string
	dev                                   int
	ephemeral, restored, autoCreate       bool
	security                              securitySettings
	limits                                server.Limits
	upkeep                                server.Upkeep
	coordinators                          node.Coordinators
	reserve                               reserve
	config, logFormat, logLevel           string
	help, version                         bool
}

func newSettings() *settings {
	f := pflag.NewFlagSet("broker", pflag.ContinueOnError)
	f.SetOutput(io.Discard)
	f.SortFlags = false
	s := &settings{flags: f}
	number := func(p *int, name string, n number, usage string) {
		*p, n.value = n.initial, p
		f.Var(&n, name, usage)
	}
	interval := func(p *time.Duration, name string, initial time.Duration, usage string) {
		*p = initial
		f.Var((*duration)(p), name, usage)
	}

	f.StringVar(&s.id, "id", "1", "this broker's `ID`: a number, or \"hostname\" for the number that ends the host's name")
	f.StringVar(&s.dataDir, "data-dir", "./viewlog-data", "`DIR` that holds this broker's data")
	f.StringSliceVar(&s.listen, "listen", []string{"127.0.0.1:9092"}, "Kafka listeners, each `[NAME=]HOST:PORT`; port 0 picks a free one")
	f.StringSliceVar(&s.advertise, "advertise", nil, "what clients are told to dial, each `[NAME=]HOST[:PORT]`")
	f.StringVar(&s.httpListen, "http-listen", "127.0.0.1:8082", "`HOST:PORT` for HTTP, or \"off\"")
	f.StringSliceVar(&s.httpHosts, "http-hosts", nil, "`NAMES` that an HTTP listener on loopback answers to besides localhost, as behind a proxy")
	f.StringVar(&s.peerListen, "peer-listen", "", "`HOST:PORT` for other brokers (default: this broker's entry in --peers)")
	f.StringVar(&s.peerAdvertise, "peer-advertise", "", "`HOST[:PORT]` that other brokers are told to dial")
	f.StringSliceVar(&s.peers, "peers", nil, "the founders' peer addresses, each `ID=HOST:PORT`")
	f.StringSliceVar(&s.join, "join", nil, "peer address, `HOST:PORT`, of a broker in the cluster to join")
	f.StringVar(&s.rack, "rack", "", "`NAME` of this broker's rack or zone; replicas are spread over racks")
	f.BoolVar(&s.restored, "restored", false, "the data directory came from a backup")

	number(&s.dev, "dev", count(0, maxDevBrokers), "run `N` brokers as one cluster in this process")
	f.BoolVar(&s.ephemeral, "ephemeral", false, "keep the data in a temporary directory and discard it at exit")
	f.StringSliceVar(&s.topics, "topic", nil, "topics to create at the start, each `NAME[:PARTITIONS[:REPLICAS]]`")
	f.BoolVar(&s.autoCreate, "auto-create-topics", true, "create a topic on first use where the client asks for that")

	sec := &s.security
	f.StringVar(&sec.CertFile, "tls-cert", "", "PEM `FILE` with this broker's certificate and its chain; puts every port on TLS")
	f.StringVar(&sec.KeyFile, "tls-key", "", "PEM `FILE` with that certificate's key")
	f.StringSliceVar(&sec.Plaintext, "plaintext", nil, "`NAMES` of ports that stay without TLS: Kafka listeners, http or peer")
	f.StringVar(&sec.ClientCAFile, "tls-client-ca", "", "PEM `FILE` with the CAs whose certificates identify clients")
	f.StringSliceVar(&sec.clientAuth, "tls-client-auth", nil, "client certificates, each `[NAME=]off|optional|required` (default: required where there is no SASL)")
	f.StringVar(&sec.AdminPasswordFile, "admin-password-file", "", "`FILE` with the first superuser's password; turns SASL on")
	f.StringVar(&sec.AdminUser, "admin-user", "", "`NAME` of that user (default \""+server.DefaultAdminUser+"\")")
	f.StringSliceVar(&sec.sasl, "sasl", nil, "SASL mechanisms, each `[NAME=]MECHANISM[+...]`: scram-sha-256, scram-sha-512, plain, or off")
	f.StringArrayVar(&sec.Superusers, "superuser", nil, "`NAME` of a further superuser; repeat it, or part several with semicolons")
	f.StringVar(&sec.acls, "acls", "auto", "`WHETHER` to enforce ACLs: on, off, or auto for as soon as clients can authenticate")
	interval(&sec.AuthTimeout, "auth-timeout", 10*time.Second, "`DURATION` that a Kafka client has for TLS and SASL")
	f.Var((*lifetime)(&sec.SessionLifetime), "sasl-session-lifetime", "`DURATION` after which a SASL client must log in again, or \"off\"")
	f.StringVar(&sec.PeerSecretFile, "peer-secret-file", "", "`FILE` with a secret that all brokers share, or with two while it changes")
	f.StringVar(&sec.PeerCAFile, "peer-ca", "", "PEM `FILE` with the CAs whose certificates identify brokers")
	f.StringSliceVar(&sec.PeerCertNames, "peer-cert-name", nil, "`NAMES` of which a broker's certificate must have one (default \""+certs.PeerName+"\")")
	f.BoolVar(&sec.AllowUnauthenticated, "allow-unauthenticated", false, "let a port beyond loopback do without authentication")

	l := &s.limits
	number(&l.MaxRequestBytes, "max-request-bytes", size(100<<20, math.MaxInt32), "largest Kafka request, a `SIZE` such as 1048576 or 1MiB")
	number(&l.MaxUnauthenticatedBytes, "max-unauthenticated-bytes", size(512<<10, math.MaxInt32), "largest `SIZE` of a Kafka request before its client has logged in")
	number(&l.MaxDecompressedBytes, "max-decompressed-bytes", size(64<<20, math.MaxInt32), "largest `SIZE` of a batch once decompressed")
	number(&l.HTTPMaxBodyBytes, "http-max-body-bytes", size(16<<20, 1<<30), "largest `SIZE` of an HTTP body, as sent and once decompressed")
	number(&l.HTTPMaxRecords, "http-max-records", count(500_000, math.MaxInt32), "`N` records in an HTTP body at most")
	number(&l.MaxIdempotencyKeys, "max-idempotency-keys", count(1_000_000, math.MaxInt32), "`N` Idempotency-Keys and their batches that a broker remembers, at about 100 bytes each")
	number(&l.RequestMemoryBytes, "request-memory-bytes", size(256<<20, math.MaxInt), "`SIZE` of the memory held for requests, above which clients wait")
	number(&l.MaxConnections, "max-connections", count(20_000, math.MaxInt32), "`N` Kafka connections at most, and as many for HTTP")
	interval(&l.IdleTimeout, "idle-timeout", 10*time.Minute, "`DURATION` after which a Kafka connection on which nothing happens is closed")
	number(&l.MaxReplicas, "max-replicas", count(metadata.DefaultMaxReplicas, math.MaxInt32), "`N` replicas per broker at most")
	number(&l.MaxProducers, "max-producers", count(10_000, math.MaxInt32), "`N` idempotent producers that a partition remembers")
	number(&l.CacheBytes, "cache-bytes", size(16<<20, math.MaxInt), "`SIZE` of the cache of recent records")

	u := &s.upkeep
	f.Var(&s.reserve, "disk-reserve-bytes", "`SIZE` set aside so that the broker keeps working on a full disk, \"auto\" or \"off\"")
	interval(&u.SweepInterval, "sweep-interval", time.Second, "`DURATION` between checks for retention and compaction")
	interval(&u.LeaveBehindAfter, "leave-behind-after", 10*time.Minute, "`DURATION` for which an absent replica may hold back retention and compaction")
	interval(&u.ReturnPrimariesAfter, "return-primaries-after", node.DefaultReturnPrimariesAfter, "`DURATION` for which a broker must be up before its primaries return to it")
	number(&u.CompactionKeys, "compaction-keys", count(1_000_000, math.MaxInt32), "`N` keys in one pass of compaction, at about 50 bytes each")
	number(&u.SnapshotBytesPerSecond, "snapshot-bytes-per-second", size(64<<20, math.MaxInt), "`SIZE` per second at which this broker copies snapshots in")
	interval(&u.ScrubInterval, "scrub-interval", 24*time.Hour, "`DURATION` between the scrubber's passes over all stored blocks")
	number(&u.ScrubBytesPerSecond, "scrub-bytes-per-second", size(8<<20, math.MaxInt), "`SIZE` per second that the scrubber reads")
	number(&u.MetadataSegmentBytes, "metadata-segment-bytes", size(4<<20, math.MaxInt32), "`SIZE` at which the metadata partition starts a new segment file")

	g, t := &s.coordinators.Groups, &s.coordinators.Transactions
	number(&s.coordinators.Partitions, "coordinator-partitions", count(node.DefaultCoordinatorPartitions, 10_000), "`N` partitions in __consumer_offsets and __transaction_state, when each is created")
	interval(&g.MinSessionTimeout, "group-min-session-timeout", 6*time.Second, "shortest session `DURATION` that a classic group's member may ask for")
	interval(&g.MaxSessionTimeout, "group-max-session-timeout", 30*time.Minute, "longest session `DURATION` that a classic group's member may ask for")
	interval(&g.JoinDelay, "group-join-delay", 100*time.Millisecond, "`DURATION` for which a new classic group waits for each further member")
	interval(&g.SessionTimeout, "group-session-timeout", 45*time.Second, "session `DURATION` in the consumer group protocol")
	interval(&g.HeartbeatInterval, "group-heartbeat-interval", time.Second, "`DURATION` between heartbeats in the consumer group protocol")
	number(&g.MaxMembers, "group-max-members", count(10_000, math.MaxInt32), "`N` members in one group at most")
	interval(&g.OffsetRetention, "offset-retention", 7*24*time.Hour, "`DURATION` for which offsets that no member uses are kept")
	interval(&t.MaxTimeout, "max-transaction-timeout", 15*time.Minute, "longest `DURATION` that a producer may ask for a transaction")
	interval(&t.IDExpiry, "transactional-id-expiry", 7*24*time.Hour, "`DURATION` for which an unused transactional id is kept")

	f.StringVar(&s.config, "config", "", "YAML `FILE` whose keys are these flags' names")
	f.StringVar(&s.logFormat, "log-format", "text", "`FORMAT` of the log on stderr: text or json")
	f.StringVar(&s.logLevel, "log-level", "info", "lowest `LEVEL` logged: debug, info, warn or error")
	f.BoolVar(&s.version, "version", false, "print the version")
	f.BoolVarP(&s.help, "help", "h", false, "print this help")
	return s
}
