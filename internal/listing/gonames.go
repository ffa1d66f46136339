package listing

import (
	"errors"
	"fmt"
	"go/types"
	"regexp"
	"slices"
	"strings"
)

// openInterface begins the description of an interface that users can implement. All its
// methods follow, so that one more is a change of that line.
const openInterface = "interface of exactly "

// unexportedType finds a name such as "vr.history" in a printed type.
var unexportedType = regexp.MustCompile(`\w\.[a-z_]`)

// goNames lists the exported names of packages.
type goNames struct {
	Listing
	// errs are the names that mention a type which users cannot import.
	errs []error
}

func listGoNames(packages ...*types.Package) (Listing, error) {
	g := &goNames{Listing: Listing{}}
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				g.Listing[p.Name()] = "package " + p.Path()
				g.addObject(p.Name()+"."+name, object)
			}
		}
	}
	return g.Listing, errors.Join(g.errs...)
}

func (g *goNames) addObject(name string, object types.Object) {
	switch o := object.(type) {
	case *types.Const:
		g.add(name, "const ", o.Type())
		g.Listing[name] += " = " + o.Val().ExactString()
	case *types.Var:
		g.add(name, "var ", o.Type())
	case *types.Func:
		g.add(name, "", o.Type())
	case *types.TypeName:
		if named, ok := o.Type().(*types.Named); ok && !o.IsAlias() {
			g.addType(name, named)
		} else {
			g.add(name, "alias of ", types.Unalias(o.Type()))
		}
	}
}

func (g *goNames) addType(name string, t *types.Named) {
	for p := range t.TypeParams().TypeParams() {
		g.add(fmt.Sprintf("%s[%d]", name, p.Index()), "type parameter ", p.Constraint())
	}
	switch u := t.Underlying().(type) {
	case *types.Interface:
		g.addInterface(name, u)
		return
	case *types.Struct:
		g.Listing[name] = "struct"
		g.addFields(name, u)
	default:
		g.add(name, "type ", u)
	}
	ofValue := types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m := selection.Obj(); m.Exported() && ofValue.Lookup(m.Pkg(), m.Name()) != nil {
			g.add(name+"."+m.Name(), "method ", m.Type())
		} else if m.Exported() {
			g.add(name+"."+m.Name(), "pointer method ", m.Type())
		}
	}
}

func (g *goNames) addInterface(name string, t *types.Interface) {
	var exported []string
	for m := range t.Methods() {
		if m.Exported() {
			exported = append(exported, m.Name())
			g.add(name+"."+m.Name(), "method ", m.Type())
		}
	}
	if slices.Sort(exported); len(exported) < t.NumMethods() {
		g.Listing[name] = "sealed interface"
	} else {
		g.Listing[name] = openInterface + "{" + strings.Join(exported, ", ") + "}"
	}
}

func (g *goNames) addFields(name string, t *types.Struct) {
	for f := range t.Fields() {
		switch {
		case f.Exported() && f.Embedded():
			g.add(name+"."+f.Name(), "embedded ", f.Type())
		case f.Exported():
			g.add(name+"."+f.Name(), "field ", f.Type())
		case f.Embedded():
			// Its exported fields are promoted, and listed nowhere else.
			inner := f.Type()
			if p, ok := inner.(*types.Pointer); ok {
				inner = p.Elem()
			}
			if s, ok := inner.Underlying().(*types.Struct); ok && s != t {
				g.addFields(name, s)
			}
		}
	}
}

// add describes a name by its type, and lists the packages that this mentions.
func (g *goNames) add(name, kind string, t types.Type) {
	text := types.TypeString(withoutNames(t), func(p *types.Package) string {
		if slices.Contains(strings.Split(p.Path(), "/"), "internal") {
			g.errs = append(g.errs, fmt.Errorf("%s mentions %s, which users cannot import", name, p.Path()))
		}
		g.Listing[p.Name()] = "package " + p.Path()
		return p.Name()
	})
	if unexportedType.MatchString(text) {
		g.errs = append(g.errs, fmt.Errorf("%s mentions an unexported type: %s", name, text))
	}
	g.Listing[name] = kind + text
}

// withoutNames drops the names of parameters and results, on which no caller can rely.
func withoutNames(t types.Type) types.Type {
	s, ok := t.(*types.Signature)
	if !ok || s.TypeParams().Len() > 0 { // type parameters belong to one signature
		return t
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(0, nil, "", withoutNames(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(s.Params()), strip(s.Results()), s.Variadic())
}
