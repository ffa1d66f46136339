package kafkaapi

import (
	"cmp"
	"slices"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

// A clusterView is the cluster as the clients of one listener see it.
type clusterView struct {
	status  node.Status
	brokers []brokerView // those that have the listener, by id
}

type brokerView struct {
	metadata.Endpoint
	id   int32
	rack *string
	up   bool
}

func (c *conn) viewCluster(v *visit) clusterView {
	view := clusterView{status: v.Status()}
	for _, b := range v.Image().Brokers() {
		i := slices.IndexFunc(b.Endpoints, func(e metadata.Endpoint) bool { return e.Listener == c.listener })
		if i < 0 {
			continue
		}
		seen := brokerView{Endpoint: b.Endpoints[i], id: b.ID, up: slices.Contains(view.status.Up, b.ID)}
		if b.Rack != "" {
			seen.rack = &b.Rack
		}
		view.brokers = append(view.brokers, seen)
	}
	return view
}

// id is empty until the cluster has formed.
func (v clusterView) id() string {
	if v.status.ClusterID == [16]byte{} {
		return ""
	}
	return metadata.FormatID(v.status.ClusterID)
}

func (v clusterView) broker(id int32) *brokerView {
	i, ok := slices.BinarySearchFunc(v.brokers, id, func(b brokerView, id int32) int { return cmp.Compare(b.id, id) })
	if !ok {
		return nil
	}
	return &v.brokers[i]
}

// controller tells clients where to send admin requests. Any broker serves
// them, so this one stands in while the metadata partition has no live primary.
func (v clusterView) controller() int32 {
	for _, id := range []int32{v.status.Controller, v.status.ID} {
		if b := v.broker(id); b != nil && b.up {
			return id
		}
	}
	return -1
}
