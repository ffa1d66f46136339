package cli

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	clusterResource = "kafka-cluster"
	everyone        = "*"
)

// An acl is one rule. Its JSON has Kafka's words, such as TOPIC and DESCRIBE_CONFIGS.
type acl struct {
	Principal  string                      `json:"principal"`
	Permission kmsg.ACLPermissionType      `json:"permission"`
	Operation  kmsg.ACLOperation           `json:"operation"`
	Resource   kmsg.ACLResourceType        `json:"resource_type"`
	Name       string                      `json:"resource_name"`
	Pattern    kmsg.ACLResourcePatternType `json:"pattern_type"`
	Host       string                      `json:"host"`
}

func (a acl) compare(b acl) int {
	return cmp.Or(cmp.Compare(a.Principal, b.Principal), cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Pattern, b.Pattern),
		cmp.Compare(a.Host, b.Host), cmp.Compare(a.Permission, b.Permission), cmp.Compare(a.Operation, b.Operation))
}

// word spells one of Kafka's constants as logctl's flags take it.
func word(constant fmt.Stringer) string {
	return strings.ToLower(strings.ReplaceAll(constant.String(), "_", "-"))
}

// operationsOn lists those that mean something for each kind of resource, besides all.
var operationsOn = map[kmsg.ACLResourceType][]kmsg.ACLOperation{
	kmsg.ACLResourceTypeTopic: {kmsg.ACLOperationRead, kmsg.ACLOperationWrite, kmsg.ACLOperationCreate, kmsg.ACLOperationDelete,
		kmsg.ACLOperationAlter, kmsg.ACLOperationDescribe, kmsg.ACLOperationDescribeConfigs, kmsg.ACLOperationAlterConfigs},
	kmsg.ACLResourceTypeGroup: {kmsg.ACLOperationRead, kmsg.ACLOperationDelete, kmsg.ACLOperationDescribe,
		kmsg.ACLOperationDescribeConfigs, kmsg.ACLOperationAlterConfigs},
	kmsg.ACLResourceTypeTransactionalId: {kmsg.ACLOperationWrite, kmsg.ACLOperationDescribe},
	kmsg.ACLResourceTypeCluster: {kmsg.ACLOperationCreate, kmsg.ACLOperationAlter, kmsg.ACLOperationDescribe, kmsg.ACLOperationClusterAction,
		kmsg.ACLOperationDescribeConfigs, kmsg.ACLOperationAlterConfigs, kmsg.ACLOperationIdempotentWrite},
}

// The shortcuts grant what those of Kafka's tool do.
var (
	producerOperations = map[kmsg.ACLResourceType][]kmsg.ACLOperation{
		kmsg.ACLResourceTypeTopic:           {kmsg.ACLOperationWrite, kmsg.ACLOperationDescribe, kmsg.ACLOperationCreate},
		kmsg.ACLResourceTypeTransactionalId: {kmsg.ACLOperationWrite, kmsg.ACLOperationDescribe},
	}
	consumerOperations = map[kmsg.ACLResourceType][]kmsg.ACLOperation{
		kmsg.ACLResourceTypeTopic: {kmsg.ACLOperationRead, kmsg.ACLOperationDescribe},
		kmsg.ACLResourceTypeGroup: {kmsg.ACLOperationRead},
	}
)

// aclSubjects are the flags that say whom and what ACLs are about.
type aclSubjects struct {
	principals, topics, groups, transactionalIDs []string
	cluster                                      bool
}

func (s *aclSubjects) register(a *app, cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringArrayVar(&s.principals, "principal", nil, "a user's `NAME`, User:NAME, a certificate's subject such as CN=billing, or * for all; may be repeated")
	f.StringArrayVar(&s.topics, "topic", nil, "a topic's `NAME`, or * for all; may be repeated")
	f.StringArrayVar(&s.groups, "group", nil, "a group's `NAME`, or * for all; may be repeated")
	f.StringArrayVar(&s.transactionalIDs, "transactional-id", nil, "a transactional `ID`, or * for all; may be repeated")
	f.BoolVar(&s.cluster, "cluster", false, "the cluster itself")
	a.completeFlag(cmd, "principal", userNames)
	a.completeFlag(cmd, "topic", topicNames)
	a.completeFlag(cmd, "group", groupNames)
}

type resource struct {
	kind kmsg.ACLResourceType
	name string
}

func (s *aclSubjects) resolve() (principals []string, resources []resource, err error) {
	for _, name := range s.principals {
		kind, rest, typed := strings.Cut(name, ":")
		switch {
		case name == "" || typed && rest == "":
			return nil, nil, usagef("--principal %q names nobody", name)
		case typed && kind != "User" && strings.EqualFold(kind, "User"):
			return nil, nil, usagef("--principal %q would match nobody: write User:%s", name, rest)
		case !typed || strings.Contains(kind, "="): // a subject may have a colon in it
			name = "User:" + name
		}
		principals = append(principals, name)
	}
	for kind, names := range map[kmsg.ACLResourceType][]string{
		kmsg.ACLResourceTypeTopic: s.topics, kmsg.ACLResourceTypeGroup: s.groups, kmsg.ACLResourceTypeTransactionalId: s.transactionalIDs,
	} {
		for _, name := range names {
			if name == "" {
				return nil, nil, usagef("--%s cannot be empty", word(kind))
			}
			resources = append(resources, resource{kind, name})
		}
	}
	if s.cluster {
		resources = append(resources, resource{kmsg.ACLResourceTypeCluster, clusterResource})
	}
	slices.SortStableFunc(resources, func(a, b resource) int { return cmp.Compare(a.kind, b.kind) })
	return principals, resources, nil
}

// aclFlags describe ACLs in full, for adding or removing them.
type aclFlags struct {
	aclSubjects
	operations, hosts                  []string
	producer, consumer, prefixed, deny bool
}

func (a *aclFlags) register(app *app, cmd *cobra.Command) {
	a.aclSubjects.register(app, cmd)
	f := cmd.Flags()
	f.BoolVar(&a.prefixed, "prefixed", false, "the names stand for all that begin with them")
	f.StringSliceVar(&a.operations, "operation", nil, "`OPERATIONS` such as read, write, create, delete, alter, describe, describe-configs, alter-configs or all")
	f.BoolVar(&a.producer, "producer", false, "write, describe and create the topics, and write and describe the transactional ids")
	f.BoolVar(&a.consumer, "consumer", false, "read and describe the topics, and read the groups")
	f.BoolVar(&a.deny, "deny", false, "deny rather than allow")
	f.StringSliceVar(&a.hosts, "host", []string{everyone}, "the client's IP `ADDRESSES`")
}

func (a *aclFlags) acls() ([]acl, error) {
	principals, resources, err := a.resolve()
	if err := cmp.Or(err, a.check(principals, resources)); err != nil {
		return nil, err
	}
	var acls []acl
	for _, r := range resources {
		rule := acl{Permission: kmsg.ACLPermissionTypeAllow, Resource: r.kind, Name: r.name, Pattern: kmsg.ACLResourcePatternTypeLiteral}
		if a.deny {
			rule.Permission = kmsg.ACLPermissionTypeDeny
		}
		if a.prefixed && r.kind != kmsg.ACLResourceTypeCluster {
			rule.Pattern = kmsg.ACLResourcePatternTypePrefixed
		}
		operations, err := a.operationsOn(r.kind)
		if err != nil {
			return nil, err
		}
		for _, rule.Principal = range principals {
			for _, rule.Host = range a.hosts {
				for _, rule.Operation = range operations {
					acls = append(acls, rule)
				}
			}
		}
	}
	slices.SortFunc(acls, acl.compare)
	return slices.Compact(acls), nil
}

func (a *aclFlags) check(principals []string, resources []resource) error {
	switch {
	case len(principals) == 0:
		return usagef("missing --principal")
	case len(resources) == 0:
		return usagef("missing --topic, --group, --transactional-id or --cluster")
	case len(a.operations) == 0 && !a.producer && !a.consumer:
		return usagef("missing --operation, --producer or --consumer")
	case (a.producer || a.consumer) && len(a.topics) == 0:
		return usagef("--producer and --consumer need --topic")
	case len(a.hosts) == 0:
		return usagef("--host cannot be empty")
	}
	for _, host := range a.hosts {
		if _, err := netip.ParseAddr(host); err != nil && host != everyone {
			return usagef("--host %q is not an IP address or *: an ACL takes no names and no ranges", host)
		}
	}
	for _, topic := range a.topics {
		switch stem, star := strings.CutSuffix(topic, everyone); {
		case topic == everyone && !a.prefixed:
		case star && stem != "":
			return usagef("--topic %q would match nothing: write --topic %s --prefixed", topic, stem)
		case strings.ContainsFunc(topic, illegalInName):
			return usagef("--topic %q would match nothing: give one topic's name or prefix, or * without --prefixed", topic)
		}
	}
	return nil
}

func (a *aclFlags) operationsOn(kind kmsg.ACLResourceType) (operations []kmsg.ACLOperation, err error) {
	for _, text := range a.operations {
		op, _ := kmsg.ParseACLOperation(text) // what it does not know is in no list
		if op != kmsg.ACLOperationAll && !slices.Contains(operationsOn[kind], op) {
			words := []string{"all"}
			for _, known := range operationsOn[kind] {
				words = append(words, word(known))
			}
			return nil, usagef("--operation %q means nothing for --%s: want %s", text, word(kind), either(words))
		}
		operations = append(operations, op)
	}
	if a.producer {
		operations = append(operations, producerOperations[kind]...)
	}
	if a.consumer {
		operations = append(operations, consumerOperations[kind]...)
	}
	if len(operations) == 0 {
		return nil, usagef("--%s is no part of that shortcut: give it an --operation", word(kind))
	}
	return operations, nil
}
