package server

import "cmp"

const (
	defaultMaxConnections = 20_000
	defaultMaxOpenFiles   = 512
	// mostOpenFiles is for a broker with descriptors to spare: with many busy partitions, each
	// write would otherwise open its file again.
	mostOpenFiles = 4096
	// spareDescriptors are for the journal, concurrent syncs and reads, and peers.
	spareDescriptors = 256
)

// descriptorPlan divides the file descriptors that a broker may have. The store
// cannot do without its own, so connections must never take the last.
type descriptorPlan struct{ files, kafka, http int }

// planDescriptors cuts the configured limits down to fit, if available is not 0.
func planDescriptors(cfg *Config, available int) descriptorPlan {
	connections := cmp.Or(cfg.Limits.MaxConnections, defaultMaxConnections)
	p := descriptorPlan{files: cmp.Or(cfg.Store.MaxOpenFiles, defaultMaxOpenFiles), kafka: connections, http: connections}
	if available == 0 {
		return p
	}
	if cfg.Store.MaxOpenFiles == 0 {
		p.files = min(max(p.files, available/8), mostOpenFiles)
	}
	p.files = max(min(p.files, available/4), 1)
	sockets := available - p.files - min(spareDescriptors, available/3)
	p.http = max(min(p.http, max(sockets/16, sockets-p.kafka)), 1)
	p.kafka = max(min(p.kafka, sockets-p.http), 1)
	return p
}
