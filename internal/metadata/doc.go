// Package metadata is the state machine of the cluster's metadata partition:
// which brokers and topics should exist, where their replicas belong, and the
// users, ACLs and quotas. It does not record who is primary.
//
// The primary turns a [Command] into records with [State.Execute], which
// changes nothing. Every broker, the primary included, then feeds those records
// to [State.Apply] and reads the outcome from an immutable [Image].
//
// Each record holds the whole value of its key (such as a broker, a topic, a
// partition or a user), so a log that keeps only the last record of each
// key replays to the same state. A command may be executed twice when its first
// answer is lost in a view change; the second time does no harm.
package metadata
