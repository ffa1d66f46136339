// Package errcode names the Kafka error codes that a broker sends, apart from the few
// that package protocol names itself.
package errcode

import "github.com/viewlog/viewlog/protocol"

// The codes, under Kafka's numbers.
const (
	OffsetOutOfRange                   protocol.ErrorCode = 1
	UnknownTopicOrPartition            protocol.ErrorCode = 3
	LeaderNotAvailable                 protocol.ErrorCode = 5
	RequestTimedOut                    protocol.ErrorCode = 7
	BrokerNotAvailable                 protocol.ErrorCode = 8
	ReplicaNotAvailable                protocol.ErrorCode = 9
	OffsetMetadataTooLarge             protocol.ErrorCode = 12
	CoordinatorLoadInProgress          protocol.ErrorCode = 14
	CoordinatorNotAvailable            protocol.ErrorCode = 15
	InvalidTopic                       protocol.ErrorCode = 17
	NotEnoughReplicas                  protocol.ErrorCode = 19
	NotEnoughReplicasAfterAppend       protocol.ErrorCode = 20
	InvalidRequiredAcks                protocol.ErrorCode = 21
	IllegalGeneration                  protocol.ErrorCode = 22
	InconsistentGroupProtocol          protocol.ErrorCode = 23
	InvalidGroupID                     protocol.ErrorCode = 24
	UnknownMemberID                    protocol.ErrorCode = 25
	InvalidSessionTimeout              protocol.ErrorCode = 26
	RebalanceInProgress                protocol.ErrorCode = 27
	InvalidCommitOffsetSize            protocol.ErrorCode = 28
	TopicAuthorizationFailed           protocol.ErrorCode = 29
	GroupAuthorizationFailed           protocol.ErrorCode = 30
	ClusterAuthorizationFailed         protocol.ErrorCode = 31
	UnsupportedSASLMechanism           protocol.ErrorCode = 33
	IllegalSASLState                   protocol.ErrorCode = 34
	UnsupportedVersion                 protocol.ErrorCode = 35
	TopicAlreadyExists                 protocol.ErrorCode = 36
	InvalidPartitions                  protocol.ErrorCode = 37
	InvalidReplicationFactor           protocol.ErrorCode = 38
	InvalidReplicaAssignment           protocol.ErrorCode = 39
	InvalidConfig                      protocol.ErrorCode = 40
	InvalidRequest                     protocol.ErrorCode = 42
	PolicyViolation                    protocol.ErrorCode = 44
	OutOfOrderSequenceNumber           protocol.ErrorCode = 45
	InvalidProducerEpoch               protocol.ErrorCode = 47
	InvalidTxnState                    protocol.ErrorCode = 48
	InvalidProducerIDMapping           protocol.ErrorCode = 49
	InvalidTransactionTimeout          protocol.ErrorCode = 50
	ConcurrentTransactions             protocol.ErrorCode = 51
	TransactionCoordinatorFenced       protocol.ErrorCode = 52
	TransactionalIDAuthorizationFailed protocol.ErrorCode = 53
	SecurityDisabled                   protocol.ErrorCode = 54
	OperationNotAttempted              protocol.ErrorCode = 55
	KafkaStorageError                  protocol.ErrorCode = 56
	LogDirNotFound                     protocol.ErrorCode = 57
	SASLAuthenticationFailed           protocol.ErrorCode = 58
	ReassignmentInProgress             protocol.ErrorCode = 60
	NonEmptyGroup                      protocol.ErrorCode = 68
	GroupIDNotFound                    protocol.ErrorCode = 69
	FetchSessionIDNotFound             protocol.ErrorCode = 70
	InvalidFetchSessionEpoch           protocol.ErrorCode = 71
	ListenerNotFound                   protocol.ErrorCode = 72
	FencedLeaderEpoch                  protocol.ErrorCode = 74
	UnknownLeaderEpoch                 protocol.ErrorCode = 75
	OffsetNotAvailable                 protocol.ErrorCode = 78
	MemberIDRequired                   protocol.ErrorCode = 79
	PreferredLeaderNotAvailable        protocol.ErrorCode = 80
	GroupMaxSizeReached                protocol.ErrorCode = 81
	FencedInstanceID                   protocol.ErrorCode = 82
	ElectionNotNeeded                  protocol.ErrorCode = 84
	NoReassignmentInProgress           protocol.ErrorCode = 85
	GroupSubscribedToTopic             protocol.ErrorCode = 86
	UnstableOffsetCommit               protocol.ErrorCode = 88
	ThrottlingQuotaExceeded            protocol.ErrorCode = 89
	ProducerFenced                     protocol.ErrorCode = 90
	ResourceNotFound                   protocol.ErrorCode = 91
	DuplicateResource                  protocol.ErrorCode = 92
	UnacceptableCredential             protocol.ErrorCode = 93
	UnknownTopicID                     protocol.ErrorCode = 100
	BrokerIDNotRegistered              protocol.ErrorCode = 102
	TransactionalIDNotFound            protocol.ErrorCode = 105
	FetchSessionTopicIDError           protocol.ErrorCode = 106
	FencedMemberEpoch                  protocol.ErrorCode = 110
	UnreleasedInstanceID               protocol.ErrorCode = 111
	UnsupportedAssignor                protocol.ErrorCode = 112
	StaleMemberEpoch                   protocol.ErrorCode = 113
	MismatchedEndpointType             protocol.ErrorCode = 114
	UnsupportedEndpointType            protocol.ErrorCode = 115
	TransactionAbortable               protocol.ErrorCode = 120
	InvalidRegularExpression           protocol.ErrorCode = 128
)
