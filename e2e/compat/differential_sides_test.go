//go:build compat

package compat

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// password is that of every user.
const password = "a long enough secret"

// onlookers send each request before the superuser does. One has no rights, and the other may describe everything.
var onlookers = []string{"nobody", "watcher"}

var differentialKafka = apachekafka.Options{
	Users:      map[string]string{"admin": "admin-secret", "plain": password},
	Authorizer: true,
	// The first three match viewlog's defaults. Without the fourth no client can log in again, and the last saves time.
	Settings: []string{"group.consumer.heartbeat.interval.ms=1000", "group.consumer.min.heartbeat.interval.ms=1000",
		"transaction.abort.timed.out.transaction.cleanup.interval.ms=200", "connections.max.reauth.ms=3600000", "controller.quorum.append.linger.ms=0"},
}

// A side is a cluster of one broker. It has a listener on which everybody is a superuser, and one with SASL.
type side struct {
	name, addr, saslAddr string
	versions             map[kmsg.Key]versionRange
	internalTopics       map[string][16]byte

	// Kafka verifies concurrent transactional writes together, and may then give one the error of another's version.
	verifying sync.Mutex

	// The barrier is a topic whose config counts up, which shows how far the broker has applied its metadata.
	barrier string
	mu      sync.Mutex
	count   int64
}

func startKafkaSide(t *testing.T, run string) *side {
	s := &side{name: "Kafka"}
	if s.addr, s.saslAddr, _ = strings.Cut(*runningKafka, ","); s.addr == "" {
		b := apachekafka.Start(t, kafkaJars(t), differentialKafka)
		s.addr, s.saslAddr = b.Addr, b.SASLAddr
	}
	return s.prepare(t, run)
}

func startOurSide(t *testing.T, run string) *side {
	s := &side{name: "viewlog", saslAddr: ports.Reserve(t)}
	file := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(file, []byte(differentialKafka.Users["admin"]), 0o600))
	s.addr = procs.Start(t, 1, "--log-level", "error", "--coordinator-partitions", "4", "--listen", "sasl="+s.saslAddr, "--admin-password-file", file,
		"--sasl", "off", "--sasl", "sasl=scram-sha-256+scram-sha-512+plain", "--sasl-session-lifetime", "1h", "--superuser", "User:ANONYMOUS").Addr(1)
	return s.prepare(t, run)
}

// prepare creates the users, and has the broker load its coordinators.
func (side *side) prepare(t *testing.T, run string) *side {
	side.versions, side.barrier = map[kmsg.Key]versionRange{}, nameMark+run+"-barrier"
	s := newScript(t, side, map[kmsg.Key]versionRange{kmsg.ApiVersions: {}}, topLevel, nameMark+run+"-")
	s.play(func(s *script) {
		for _, api := range s.do(&kmsg.ApiVersionsRequest{}).(*kmsg.ApiVersionsResponse).ApiKeys {
			side.versions[kmsg.Key(api.ApiKey)] = versionRange{api.MinVersion, api.MaxVersion}
		}
		s.common = side.versions
		s.do(createTopics(newTopic(side.barrier, 1)))
		for _, user := range append([]string{"plain"}, onlookers...) {
			s.do(upsertUsers(credential(user, 1)))
		}
		s.do(upsertUsers(credential("plain", 2)))
		for _, kind := range []kmsg.ACLResourceType{onTopic, onGroup, onTransaction} {
			s.do(createACLs(allow("watcher", kmsg.ACLOperationDescribe, kind, "*")))
		}
		for i := range 16 { // enough to reach each coordinator
			id := "~" + strconv.Itoa(i)
			for _, req := range []kmsg.Request{findCoordinator(0, id), findCoordinator(1, id), fetchOffsets(id), initProducer(id)} {
				s.until("the coordinators are loaded", req, succeeded)
			}
		}
		side.internalTopics = map[string][16]byte{}
		for _, topic := range s.do(metadata("__consumer_offsets", "__transaction_state")).(*kmsg.MetadataResponse).Topics {
			side.internalTopics[*topic.Topic] = topic.TopicID
		}
	})
	return side
}

func credential(user string, mechanism int8) kmsg.AlterUserSCRAMCredentialsRequestUpsertion {
	const iterations = 4096
	salt, hash := []byte("some salt for it"), sha256.New
	if mechanism == 2 {
		hash = sha512.New
	}
	salted, err := pbkdf2.Key(hash, password, salt, iterations, hash().Size())
	if err != nil {
		panic(err)
	}
	return kmsg.AlterUserSCRAMCredentialsRequestUpsertion{Name: user, Mechanism: mechanism, Iterations: iterations, Salt: salt, SaltedPassword: salted}
}

// A wire is a connection with no client's logic on it.
type wire struct {
	net.Conn
	addr, clientID string
	correlation    int32
	// opened runs whenever the wire has connected, which it does again after the broker has closed it.
	opened func()
}

func (w *wire) write(frame []byte) error {
	if w.Conn == nil {
		conn, err := net.Dial("tcp", w.addr)
		if err != nil {
			return err
		}
		if w.Conn = conn; w.opened != nil {
			w.opened()
		}
	}
	_ = w.SetDeadline(time.Now().Add(procs.Patience)) // a broken connection fails the read
	_, _ = w.Write(frame)                             // likewise
	return nil
}

func (w *wire) send(req kmsg.Request) error {
	w.correlation++
	return w.write(kmsg.NewRequestFormatter(kmsg.FormatterClientID(w.clientID)).AppendRequest(nil, req, w.correlation))
}

func (w *wire) readFrame() ([]byte, error) {
	var size [4]byte
	if _, err := io.ReadFull(w, size[:]); err != nil {
		return nil, err
	}
	frame := make([]byte, binary.BigEndian.Uint32(size[:]))
	_, err := io.ReadFull(w, frame)
	return frame, err
}

func (w *wire) hangUp() {
	if w.Conn != nil {
		_ = w.Close() // nothing is buffered
		w.Conn = nil
	}
}
