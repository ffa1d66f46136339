package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// topicConfigs returns every config of a topic, by name.
func (c *cluster) topicConfigs(ctx context.Context, name string) ([]kmsg.DescribeConfigsResponseResourceConfig, error) {
	resp, err := askAny(ctx, c, func(ctx context.Context, addr string) (*kmsg.DescribeConfigsResponse, error) {
		req := kmsg.NewPtrDescribeConfigsRequest()
		req.Resources = []kmsg.DescribeConfigsRequestResource{{ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: name}}
		return req.RequestWith(ctx, c.broker(addr))
	})
	if err != nil {
		return nil, err
	}
	var configs []kmsg.DescribeConfigsResponseResourceConfig
	for _, r := range resp.Resources {
		if err := brokerError(r.ErrorCode, r.ErrorMessage); err != nil {
			return nil, fmt.Errorf("the configs of topic %q: %w", name, err)
		}
		configs = append(configs, r.Configs...)
	}
	slices.SortFunc(configs, func(a, b kmsg.DescribeConfigsResponseResourceConfig) int { return cmp.Compare(a.Name, b.Name) })
	return configs, nil
}

const minInSyncConfig = "min.insync.replicas"

// minInSync returns min.insync.replicas by topic.
func (c *cluster) minInSync(ctx context.Context, partitions []surveyedPartition) (map[string]int, error) {
	const topicsPerRequest = 1000
	var resources []kmsg.DescribeConfigsRequestResource
	for i, p := range partitions {
		if i == 0 || p.topic != partitions[i-1].topic {
			resources = append(resources, kmsg.DescribeConfigsRequestResource{ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: p.topic, ConfigNames: []string{minInSyncConfig}})
		}
	}
	least := map[string]int{}
	for some := range slices.Chunk(resources, topicsPerRequest) {
		resp, err := askAny(ctx, c, func(ctx context.Context, addr string) (*kmsg.DescribeConfigsResponse, error) {
			return (&kmsg.DescribeConfigsRequest{Resources: some}).RequestWith(ctx, c.broker(addr))
		})
		if err != nil {
			return nil, err
		}
		for _, r := range resp.Resources {
			config, missing := only(r.Configs)
			if err = cmp.Or(brokerError(r.ErrorCode, r.ErrorMessage), missing); err == nil {
				least[r.ResourceName], err = strconv.Atoi(*cmp.Or(config.Value, new("1")))
			}
			if err != nil {
				return nil, fmt.Errorf("%s of topic %q: %w", minInSyncConfig, r.ResourceName, err)
			}
		}
	}
	return least, nil
}
