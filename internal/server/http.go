package server

import (
	"github.com/viewlog/viewlog/internal/console"
	"github.com/viewlog/viewlog/internal/httpapi"
	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/internal/metrics"
	"github.com/viewlog/viewlog/internal/survey"
)

// webBroker is the broker as its HTTP routes see it.
type webBroker struct {
	*Broker
	*metrics.Exporter
	*ingest.Writer
}

func (b webBroker) Serving() bool { return isClosed(b.serving) }

func (b *Broker) startHTTP(maxConnections int) *httpapi.Server {
	host, _, _ := splitAddr(b.cfg.HTTPListen) // it has passed check
	source, counts := b.metricsSource(), new(httpapi.Counts)
	source.HTTP = func() metrics.HTTPTraffic {
		return metrics.HTTPTraffic{Requests: counts.Replies(), Records: counts.Records()}
	}
	return httpapi.Start(webBroker{b, metrics.New(source), ingest.New(b.loop)}, b.ports.http, httpapi.Options{
		Logger: b.logger(), Counts: counts, MaxConnections: maxConnections, Memory: b.kafka.Memory().Frames,
		MaxBodyBytes: b.cfg.Limits.HTTPMaxBodyBytes, MaxRecords: b.cfg.Limits.HTTPMaxRecords,
		Access: b.kafka, RequireUser: b.cfg.hasUsers(), Hosts: append([]string{host}, b.cfg.HTTPHosts...),
		Console: console.New(source.Surveyor, source.Traffic).Serve,
	})
}

func (b *Broker) metricsSource() metrics.Source {
	return metrics.Source{
		Surveyor: &survey.Surveyor{Alive: b.loop.ended, Visit: b.visit, Dial: b.dialBroker, Listener: b.cfg.Listeners[0].Name},
		Traffic:  b.kafka.Traffic, FreeBytes: b.disk().Free,
	}
}
