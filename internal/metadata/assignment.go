package metadata

import (
	"slices"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// checkAssignment checks a client's choice of brokers for the partitions from first on.
func (s *State) checkAssignment(assignment [][]int32, first, replicas int, env Env) *protocol.Error {
	if err := checkPartitionCount(first + len(assignment)); err != nil {
		return err
	}
	added := map[int32]int{}
	for i, brokers := range assignment {
		if err := s.checkReplicas(first+i, brokers); err != nil {
			return err
		}
		if len(brokers) != replicas {
			return protocol.Errorf(errcode.InvalidReplicaAssignment, "partition %d is assigned %d replicas, but the topic's others have %d", first+i, len(brokers), replicas)
		}
		if !slices.ContainsFunc(brokers, env.Up) {
			return protocol.Errorf(errcode.InvalidReplicaAssignment, "every broker assigned to partition %d is down", first+i)
		}
		for _, broker := range brokers {
			added[broker]++
			if err := s.checkTaker(first+i, broker, added[broker], env); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkTaker checks that a broker may be given so many more replicas.
func (s *State) checkTaker(partition int, broker int32, added int, env Env) *protocol.Error {
	if s.roster.Duty(broker) == Leaving {
		return protocol.Errorf(errcode.InvalidReplicaAssignment, "partition %d is assigned to broker %d, which is being decommissioned", partition, broker)
	}
	if s.load.replicas[broker]+added > env.MaxReplicas {
		return brokerFull(broker, env)
	}
	return nil
}

func (s *State) checkReplicas(partition int, brokers []int32) *protocol.Error {
	if len(brokers) == 0 {
		return protocol.Errorf(errcode.InvalidReplicaAssignment, "partition %d is assigned no replicas", partition)
	}
	for i, broker := range brokers {
		if _, ok := findBroker(s.brokers, broker); !ok {
			return protocol.Errorf(errcode.InvalidReplicaAssignment, "partition %d is assigned to broker %d, which is not registered", partition, broker)
		}
		if slices.Contains(brokers[:i], broker) {
			return protocol.Errorf(errcode.InvalidReplicaAssignment, "partition %d is assigned to broker %d twice", partition, broker)
		}
	}
	return nil
}

func checkPartitionCount(total int) *protocol.Error {
	if total > MaxPartitions {
		return protocol.Errorf(errcode.PolicyViolation, "%d partitions pass the limit of %d per topic", total, MaxPartitions)
	}
	return nil
}

func brokerFull(broker int32, env Env) *protocol.Error {
	return protocol.Errorf(errcode.PolicyViolation, "broker %d would pass the limit of %d replicas per broker (max-replicas)", broker, env.MaxReplicas)
}
