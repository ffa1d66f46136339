package kafkaapi

import (
	"math/bits"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

const (
	opRead            = kmsg.ACLOperationRead
	opWrite           = kmsg.ACLOperationWrite
	opCreate          = kmsg.ACLOperationCreate
	opDelete          = kmsg.ACLOperationDelete
	opAlter           = kmsg.ACLOperationAlter
	opDescribe        = kmsg.ACLOperationDescribe
	opClusterAction   = kmsg.ACLOperationClusterAction
	opDescribeConfigs = kmsg.ACLOperationDescribeConfigs
	opAlterConfigs    = kmsg.ACLOperationAlterConfigs
	opIdempotentWrite = kmsg.ACLOperationIdempotentWrite

	onTopic       = kmsg.ACLResourceTypeTopic
	onGroup       = kmsg.ACLResourceTypeGroup
	onCluster     = kmsg.ACLResourceTypeCluster
	onTransaction = kmsg.ACLResourceTypeTransactionalId
)

// needs is the permission that an API requires. The one on the cluster is checked before
// the handler runs. The others are checked wherever a handler looks up a topic or asks a
// coordinator, and a kind of resource that has no operation here is refused.
type needs struct {
	cluster, topic, group, transaction kmsg.ACLOperation
	// orCluster, on the cluster, will do in place of any but the one on a transactional id.
	orCluster kmsg.ACLOperation
	// refuse answers a client that lacks the one on the cluster, if the reply's own
	// error code is not enough.
	refuse func(kmsg.Request, *protocol.Error) kmsg.Response

	// nothing marks an API that any client may use, and stranger one that it may
	// use before it has authenticated.
	nothing, stranger bool
}

func refusal[R kmsg.Request](refuse func(R, *protocol.Error) kmsg.Response) func(kmsg.Request, *protocol.Error) kmsg.Response {
	return func(req kmsg.Request, err *protocol.Error) kmsg.Response { return refuse(req.(R), err) }
}

func (n *needs) on(kind kmsg.ACLResourceType) kmsg.ACLOperation {
	switch kind {
	case onTopic:
		return n.topic
	case onGroup:
		return n.group
	case onTransaction:
		return n.transaction
	default:
		return n.cluster
	}
}

// A guard decides what one request may do. It is not for the node's loop.
type guard struct {
	conn  *conn
	needs *needs
	// restricted is nil for a client that may do anything.
	restricted *identity
	image      *metadata.Image
	grants     auth.Grants
	caughtUp   bool
}

func (g *guard) current() *auth.Grants {
	if image := g.conn.image(); image != g.image {
		g.image, g.grants = image, auth.GrantsOf(image, g.restricted.principal, g.conn.ip)
	}
	return &g.grants
}

// may asks the ACLs that this broker has now.
func (g *guard) may(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) bool {
	return g.restricted == nil || op != 0 && g.current().Allow(op, kind, name)
}

func (g *guard) mayAny(op kmsg.ACLOperation, kind kmsg.ACLResourceType) bool {
	return g.restricted == nil || g.current().AllowAny(op, kind)
}

// permits is may for what the API needs.
func (g *guard) permits(kind kmsg.ACLResourceType, name string) bool {
	return g.may(g.needs.on(kind), kind, name) || g.excused(kind)
}

// excused reports whether the client's rights on the cluster cover all resources of a kind.
func (g *guard) excused(kind kmsg.ACLResourceType) bool {
	return kind != onCluster && g.needs.cluster != 0 || kind != onTransaction && g.may(g.needs.orCluster, onCluster, "")
}

// catchUp reports whether the ACLs are worth another look: one may just have been
// created through another broker. It waits once for each request.
func (g *guard) catchUp() bool {
	if g.caughtUp {
		return false
	}
	g.caughtUp = true
	g.conn.CatchUp(g.conn.alive)
	return true
}

// check returns the error for a resource on which the client lacks what the API needs.
func (g *guard) check(kind kmsg.ACLResourceType, name string) *protocol.Error {
	if g.permits(kind, name) || g.catchUp() && g.permits(kind, name) {
		return nil
	}
	return g.deny(g.needs.on(kind), kind, name)
}

// require is check for an operation that depends on the request.
func (g *guard) require(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) *protocol.Error {
	if g.may(op, kind, name) || g.catchUp() && g.may(op, kind, name) {
		return nil
	}
	return g.deny(op, kind, name)
}

func (g *guard) deny(op kmsg.ACLOperation, kind kmsg.ACLResourceType, name string) *protocol.Error {
	var err *protocol.Error
	switch who := g.restricted.principal; kind {
	case onTopic:
		err = protocol.Errorf(errcode.TopicAuthorizationFailed, "%.80q lacks %v on topic %.80q", who, op, name)
	case onGroup:
		err = protocol.Errorf(errcode.GroupAuthorizationFailed, "%.80q lacks %v on group %.80q", who, op, name)
	case onTransaction:
		err = protocol.Errorf(errcode.TransactionalIDAuthorizationFailed, "%.80q lacks %v on transactional id %.80q", who, op, name)
	default:
		err = protocol.Errorf(errcode.ClusterAuthorizationFailed, "%.80q lacks %v on the cluster", who, op)
	}
	g.conn.warn("denied a Kafka request", g.conn.socket.RemoteAddr(), err)
	return err
}

// admit returns the reply to a request that may not reach its handler, or nil.
func (g *guard) admit(req kmsg.Request) kmsg.Response {
	if g.needs.cluster == 0 {
		return nil
	}
	switch err := g.check(onCluster, ""); {
	case err == nil:
		return nil
	case g.needs.refuse != nil:
		return g.needs.refuse(req, err)
	default:
		return refuseWhole(req, err)
	}
}

// The operations that apply to each kind of resource.
const (
	sharedOperations  = 1<<opDescribe | 1<<opDescribeConfigs | 1<<opAlterConfigs
	groupOperations   = sharedOperations | 1<<opRead | 1<<opDelete
	topicOperations   = groupOperations | 1<<opCreate | 1<<opAlter | 1<<opWrite
	clusterOperations = sharedOperations | 1<<opCreate | 1<<opAlter | 1<<opClusterAction | 1<<opIdempotentWrite
)

// operations returns those among the bits that the client may do to a resource.
func (g *guard) operations(among uint32, kind kmsg.ACLResourceType, name string) (allowed int32) {
	if kind == onCluster && !g.may(opDescribe, kind, name) {
		return 0
	}
	for ; among != 0; among &= among - 1 {
		if op := bits.TrailingZeros32(among); g.may(kmsg.ACLOperation(op), kind, name) {
			allowed |= 1 << op
		}
	}
	return allowed
}

// guard returns that of the request which the writer is serving.
func (c *conn) guard() *guard { return &c.serving.guard }
