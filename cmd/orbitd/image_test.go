package main

import (
	"archive/tar"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestImageDigestOfAnArchive(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "saved image"))
	require.NoError(t, err)
	defer f.Close()
	w := tar.NewWriter(f)
	for name, text := range map[string]string{"manifest.json": `[{"Config":"c","RepoTags":["my/model:v1"]}]`, "c": "{}"} {
		require.NoError(t, w.WriteHeader(&tar.Header{Name: name, Size: int64(len(text))}))
		fmt.Fprint(w, text)
	}
	require.NoError(t, w.Close())

	stdout, stderr, code := orbitd(t, "", "image", "digest", f.Name())
	require.Zero(t, code, stderr)
	var digests map[string]string
	require.NoError(t, json.Unmarshal([]byte(stdout), &digests))
	assert.Regexp(t, "^sha256:[0-9a-f]{64}$", digests["my/model:v1"])
}

func TestImagePushChecksTheArchiveBeforeDialling(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes.txt")
	require.NoError(t, os.WriteFile(path, []byte("not an image"), 0o600))
	_, stderr, code := orbitd(t, "", "image", "push", path, "--config", path+".absent")
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "docker save")
}
