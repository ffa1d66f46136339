// Package formats holds a cluster's data directories for each released disk format, and tests
// that this version opens them whole. A fixture is never written again. A new format adds one:
//
//	go test ./e2e/formats -run Today -write testdata/format-2.zip
package formats
