package e2e

import (
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// kafkaExerciseAccess is kafkaExercise for users, ACLs and quotas, on a broker without security.
func kafkaExerciseAccess(k *kafkaConn, key kmsg.Key, version int16, name string) (got, want string) {
	ask, gist := kafkaAskIn(k, version), fmt.Sprint
	switch key {
	case kmsg.SASLHandshake:
		return gist(ask(&kmsg.SASLHandshakeRequest{Mechanism: "PLAIN"}).(*kmsg.SASLHandshakeResponse).ErrorCode), "34"
	case kmsg.SASLAuthenticate:
		return gist(ask(&kmsg.SASLAuthenticateRequest{}).(*kmsg.SASLAuthenticateResponse).ErrorCode), "34"
	case kmsg.DescribeACLs:
		return gist(ask(&kmsg.DescribeACLsRequest{}).(*kmsg.DescribeACLsResponse).ErrorCode), "54"
	case kmsg.CreateACLs:
		return gist(ask(&kmsg.CreateACLsRequest{Creations: make([]kmsg.CreateACLsRequestCreation, 1)}).(*kmsg.CreateACLsResponse).Results[0].ErrorCode), "54"
	case kmsg.DeleteACLs:
		return gist(ask(&kmsg.DeleteACLsRequest{Filters: make([]kmsg.DeleteACLsRequestFilter, 1)}).(*kmsg.DeleteACLsResponse).Results[0].ErrorCode), "54"
	case kmsg.AlterUserSCRAMCredentials, kmsg.DescribeUserSCRAMCredentials:
		ask(&kmsg.AlterUserSCRAMCredentialsRequest{Upsertions: []kmsg.AlterUserSCRAMCredentialsRequestUpsertion{
			{Name: name, Mechanism: 1, Iterations: 5000, Salt: []byte("salt"), SaltedPassword: make([]byte, 32)},
		}})
		resp := ask(&kmsg.DescribeUserSCRAMCredentialsRequest{Users: []kmsg.DescribeUserSCRAMCredentialsRequestUser{{Name: name}}})
		return gist(resp.(*kmsg.DescribeUserSCRAMCredentialsResponse).Results[0].CredentialInfos[0].Iterations), "5000"
	case kmsg.AlterClientQuotas, kmsg.DescribeClientQuotas:
		ask(&kmsg.AlterClientQuotasRequest{Entries: []kmsg.AlterClientQuotasRequestEntry{{
			Entity: []kmsg.AlterClientQuotasRequestEntryEntity{{Type: "user", Name: &name}},
			Ops:    []kmsg.AlterClientQuotasRequestEntryOp{{Key: "producer_byte_rate", Value: 7}},
		}}})
		resp := ask(&kmsg.DescribeClientQuotasRequest{Components: []kmsg.DescribeClientQuotasRequestComponent{{EntityType: "user", Match: &name}}})
		return gist(resp.(*kmsg.DescribeClientQuotasResponse).Entries[0].Values[0].Value), "7"
	case kmsg.ListConfigResources:
		resp := ask(&kmsg.ListConfigResourcesRequest{ResourceTypes: []int8{int8(kmsg.ConfigResourceTypeBroker)}}).(*kmsg.ListConfigResourcesResponse)
		var brokers []string
		for _, r := range resp.ConfigResources {
			brokers = append(brokers, r.Name)
		}
		return gist(resp.ErrorCode, brokers), []string{"0 []", "0 [1]"}[resp.Version]
	default:
		return "advertised", "a case in this test"
	}
}
