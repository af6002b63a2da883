package strictyaml

import (
	"encoding"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

type decoder struct {
	Source
	values int
}

func (d *decoder) fail(n *yaml.Node, path, format string, args ...any) error {
	return &Error{d.name, n.Line, path, fmt.Errorf(format, args...)}
}

// measure enforces the limits before anything is allocated for the caller.
func (d *decoder) measure(n *yaml.Node, depth int) error {
	// Long text counts for more, or aliases of it would cost without limit.
	if d.values += 1 + len(n.Value)/256; d.values > maxValues {
		return d.fail(n, "", "with its aliases expanded, the file passes the limit of %d values", maxValues)
	}
	if depth > maxDepth {
		return d.fail(n, "", "values or aliases are nested deeper than the limit of %d", maxDepth)
	}
	for _, child := range resolve(n).Content {
		if err := d.measure(child, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return resolve(n).ShortTag() == "!!null" }

func describe(n *yaml.Node) string {
	switch n.Kind {
	case yaml.MappingNode:
		return "a set of fields"
	case yaml.SequenceNode:
		return "a list"
	}
	return fmt.Sprintf("%.60q", n.Value)
}

func (d *decoder) value(n *yaml.Node, v reflect.Value, path string) error {
	if n = resolve(n); isNull(n) {
		return nil
	}
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return d.value(n, v.Elem(), path)
	}
	target := v.Addr().Interface()
	if plain, ok := target.(*time.Duration); ok {
		target = (*Duration)(plain)
	}
	if u, ok := target.(encoding.TextUnmarshaler); ok {
		if n.Kind != yaml.ScalarNode {
			return d.fail(n, path, "want a single value, not %s", describe(n))
		}
		if err := u.UnmarshalText([]byte(n.Value)); err != nil {
			return d.fail(n, path, "%w", err)
		}
		return nil
	}
	if either, ok := target.(fileOrValue); ok {
		return d.value(n, either.field(n), path)
	}
	switch v.Kind() {
	case reflect.Interface:
		return d.untyped(n, v, path)
	case reflect.Struct:
		return d.structure(n, v, path)
	case reflect.Map:
		return d.mapping(n, v, path)
	case reflect.Slice, reflect.Array:
		return d.list(n, v, path)
	}
	if want := setScalar(n, v); want != "" {
		return d.fail(n, path, "want %s, not %s", want, describe(n))
	}
	return nil
}

// setScalar returns what it wanted, if n is not that. Numbers are decimal, even as "010".
func setScalar(n *yaml.Node, v reflect.Value) (want string) {
	text := strings.TrimSpace(n.Value)
	switch {
	case v.Kind() == reflect.String:
		if n.Kind != yaml.ScalarNode {
			return "text"
		}
		v.SetString(n.Value)
	case v.Kind() == reflect.Bool:
		i := slices.Index([]string{"true", "yes", "on", "false", "no", "off"}, strings.ToLower(text))
		if i < 0 {
			return "true or false"
		}
		v.SetBool(i < 3)
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, v.Type().Bits())
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return "a plain number such as 0.5"
		}
		v.SetFloat(f)
	case v.CanInt():
		i, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, v.Type().Bits())
		if err != nil {
			return "a whole number"
		}
		v.SetInt(i)
	case v.CanUint():
		u, err := strconv.ParseUint(strings.TrimSuffix(text, ".0"), 10, v.Type().Bits())
		if err != nil {
			return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-v.Type().Bits()))
		}
		v.SetUint(u)
	default:
		panic("strictyaml: cannot decode into " + v.Type().String())
	}
	return ""
}

func (d *decoder) list(n *yaml.Node, v reflect.Value, path string) error {
	switch {
	case n.Kind != yaml.SequenceNode:
		return d.fail(n, path, "want a list such as [a, b], not %s", describe(n))
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
	case v.Len() != len(n.Content):
		return d.fail(n, path, "want a list of %d values, not %d", v.Len(), len(n.Content))
	}
	for i, item := range n.Content {
		at := fmt.Sprintf("%s[%d]", path, i)
		d.lines[at] = item.Line
		if isNull(item) {
			return d.fail(item, at, "this item is empty; fill it in or remove it")
		}
		if err := d.value(item, v.Index(i), at); err != nil {
			return err
		}
	}
	return nil
}

type entry struct{ key, value *yaml.Node }

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// entries lists a mapping's own fields, and then those that "<<" merges in.
func (d *decoder) entries(n *yaml.Node, path string) ([]entry, error) {
	if n.Kind != yaml.MappingNode {
		return nil, d.fail(n, path, "want fields written as name: value, not %s", describe(n))
	}
	var all []entry
	var merged []*yaml.Node
	seen := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := resolve(pair[0]), resolve(pair[1])
		if key.Kind != yaml.ScalarNode || len(key.Value) > 256 {
			return nil, d.fail(key, path, "want a field's name, not %s", describe(key))
		}
		if first, ok := seen[key.Value]; ok {
			return nil, d.fail(key, join(path, key.Value), "repeated: it is already on line %d; keep one", first)
		}
		seen[key.Value] = key.Line
		switch {
		case key.ShortTag() != "!!merge":
			all = append(all, entry{key, value})
		case value.Kind == yaml.SequenceNode:
			merged = value.Content
		default:
			merged = []*yaml.Node{value}
		}
	}
	for _, base := range merged {
		inherited, err := d.entries(resolve(base), path)
		if err != nil {
			return nil, err
		}
		for _, e := range inherited {
			if _, ok := seen[e.key.Value]; !ok {
				seen[e.key.Value] = e.key.Line
				all = append(all, e)
			}
		}
	}
	return all, nil
}

func (d *decoder) mapping(n *yaml.Node, v reflect.Value, path string) error {
	entries, err := d.entries(n, path)
	if err != nil {
		return err
	}
	if v.IsNil() {
		v.Set(reflect.MakeMap(v.Type()))
	}
	for _, e := range entries {
		at := join(path, e.key.Value)
		d.lines[at] = e.key.Line
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		if err := d.value(e.key, key, at); err != nil {
			return err
		}
		if err := d.value(e.value, value, at); err != nil {
			return err
		}
		v.SetMapIndex(key, value)
	}
	return nil
}

func (d *decoder) structure(n *yaml.Node, v reflect.Value, path string) error {
	entries, err := d.entries(n, path)
	if err != nil {
		return err
	}
	fields := map[string]reflect.Value{}
	missing := collectFields(v, fields)
	for _, e := range entries {
		name := e.key.Value
		at := join(path, name)
		d.lines[at] = e.key.Line
		field, ok := fields[name]
		if !ok {
			return d.fail(e.key, at, "unknown field; %s", Suggest(name, slices.Collect(maps.Keys(fields))))
		}
		if err := d.value(e.value, field, at); err != nil {
			return err
		}
		missing = slices.DeleteFunc(missing, func(s string) bool { return s == name && !isNull(e.value) })
	}
	if len(missing) > 0 {
		return d.Errorf(join(path, missing[0]), "missing; this field is required")
	}
	return nil
}

// collectFields adds v's fields by their names in the file, and returns the required ones.
func collectFields(v reflect.Value, fields map[string]reflect.Value) (required []string) {
	for i := range v.NumField() {
		f := v.Type().Field(i)
		name, options, _ := strings.Cut(f.Tag.Get("yaml"), ",")
		if strings.Contains(options, "inline") {
			required = append(required, collectFields(v.Field(i), fields)...)
			continue
		}
		if !f.IsExported() || name == "-" {
			continue
		}
		if name == "" {
			name = strings.ToLower(f.Name)
		}
		fields[name] = v.Field(i)
		if strings.Contains(options, "required") {
			required = append(required, name)
		}
	}
	return required
}
