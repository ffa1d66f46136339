package httpapi

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/viewlog/viewlog/internal/listing"
)

// The routes come from the file that the server hands out, which
// TestOpenAPIDescribesTheServer holds against the server itself.
func TestRoutesAreListed(t *testing.T) {
	spec, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err != nil {
		t.Fatal(err)
	}
	current := listing.Listing{}
	for path, item := range spec.Paths.Map() {
		for method, operation := range item.Operations() {
			route := method + " " + path
			current[route] = "route"
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				listSchema(current, route+" "+p.Value.In+" "+p.Value.Name, p.Value.Schema)
			}
			if body := operation.RequestBody; body != nil {
				for contentType, content := range body.Value.Content {
					listSchema(current, route+" body "+contentType, content.Schema)
				}
			}
			for status, reply := range operation.Responses.Map() {
				current[route+" reply "+status] = "status"
				for contentType, content := range reply.Value.Content {
					listSchema(current, route+" reply "+status+" "+contentType, content.Schema)
				}
			}
		}
	}
	for name, schema := range spec.Components.Schemas {
		listSchema(current, "schema "+name, &openapi3.SchemaRef{Value: schema.Value})
	}
	listing.Check(t, "http.txt", current)
}

func listSchema(l listing.Listing, name string, schema *openapi3.SchemaRef) {
	if schema == nil {
		l[name] = "any"
		return
	}
	if schema.Ref != "" {
		l[name] = "schema " + strings.TrimPrefix(schema.Ref, "#/components/schemas/")
		return
	}
	s := schema.Value
	if l[name] = strings.Join(s.Type.Slice(), " or "); l[name] == "" {
		l[name] = "any"
	}
	for _, value := range s.Enum {
		l[fmt.Sprint(name, "=", value)] = "choice"
	}
	for field, inner := range s.Properties {
		listSchema(l, name+"."+field, inner)
	}
	if s.Items != nil {
		listSchema(l, name+"[]", s.Items)
	}
}
