package strictyaml

import (
	"reflect"

	"go.yaml.in/yaml/v3"
)

// FileOr is a list or a set of fields that is either written in place, or kept in a file whose
// name stands there. Reading that file is left to the caller.
type FileOr[T any] struct {
	File  string
	Value T
}

// Written returns what stands in the document: File, or else Value.
func (f FileOr[T]) Written() any {
	if f.File != "" {
		return f.File
	}
	return f.Value
}

// fileOrValue is any FileOr.
type fileOrValue interface {
	field(n *yaml.Node) reflect.Value
}

func (f *FileOr[T]) field(n *yaml.Node) reflect.Value {
	if n.Kind == yaml.ScalarNode {
		return reflect.ValueOf(&f.File).Elem()
	}
	return reflect.ValueOf(&f.Value).Elem()
}

// untyped fills an `any` with the types that encoding/json would use.
func (d *decoder) untyped(n *yaml.Node, v reflect.Value, path string) error {
	var like any = ""
	switch n.ShortTag() {
	case "!!int", "!!float":
		like = 0.0
	case "!!bool":
		like = false
	case "!!seq":
		like = []any{}
	case "!!map":
		like = map[string]any{}
	}
	typed := reflect.New(reflect.TypeOf(like)).Elem()
	err := d.value(n, typed, path)
	v.Set(typed)
	return err
}
