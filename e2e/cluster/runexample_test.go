package cluster_test

import "testing"

// Documentation shows example_test.go whole only while that has no test of its own.
func TestExamplePipelineSurvivesACrash(t *testing.T) { pipelineSurvivesACrash(t) }
