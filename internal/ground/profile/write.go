package profile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/orbitd/orbitd/pkg/planner"
)

// marshal writes a mission as a person would lay it out.
func marshal(m *planner.Mission) ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(document(reflect.ValueOf(m))), encoder.Close())
	return text.Bytes(), err
}

// document leaves out the optional fields that are zero, since the reader would take them for settings.
func document(v reflect.Value) *yaml.Node {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if v = reflect.Indirect(v); !v.IsValid() {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: "null"}
	}
	if either, ok := v.Interface().(interface{ Written() any }); ok {
		return document(reflect.ValueOf(either.Written()))
	}
	n := &yaml.Node{Kind: yaml.MappingNode}
	if quantity, ok := v.Interface().(fmt.Stringer); ok {
		n.SetString(quantity.String())
		return n
	}
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			name, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
			required := options == "required" || name == "revisit" && v.FieldByName("Elements").IsZero()
			if field.IsExported() && (required || !value.IsZero()) {
				n.Content = append(n.Content, document(reflect.ValueOf(name)), document(value))
			}
		}
		switch v.Interface().(type) {
		case planner.Point, planner.Edge, planner.Satellite, planner.Station, planner.Device:
			n.Style = yaml.FlowStyle
		}
	case reflect.Map:
		for _, key := range slices.SortedFunc(slices.Values(v.MapKeys()), func(a, b reflect.Value) int { return cmp.Compare(a.String(), b.String()) }) {
			n.Content = append(n.Content, document(key), document(v.MapIndex(key)))
		}
	case reflect.Slice, reflect.Array:
		n.Kind = yaml.SequenceNode
		for _, item := range v.Seq2() {
			n.Content = append(n.Content, document(item))
		}
		if k := v.Type().Elem().Kind(); k == reflect.Int || k == reflect.Float64 || k == reflect.Interface {
			n.Style = yaml.FlowStyle
		}
	case reflect.String:
		// Left to itself, the library writes some lines of text in a form that loses their spaces.
		if n.SetString(v.String()); n.Style != 0 || n.Value == "<<" {
			n.Style = yaml.DoubleQuotedStyle
		}
	case reflect.Float64:
		n.Kind, n.Value = yaml.ScalarNode, strconv.FormatFloat(v.Float(), 'f', -1, 64)
	default:
		n.Kind, n.Value = yaml.ScalarNode, fmt.Sprint(v.Interface())
	}
	return n
}
