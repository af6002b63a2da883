//go:build long

// Package onnx_test runs the ONNX function in real containers, as the daemon does. The first run
// makes two base images from Debian's packages, which takes some minutes and needs root.
package onnx_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/orbitd/orbitd/internal/flight/instance"
	"github.com/orbitd/orbitd/internal/flight/supervisor"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/pkg/planio"
	"github.com/orbitd/orbitd/pkg/sensing"
	"github.com/orbitd/orbitd/pkg/tiles"
)

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return strings.TrimSpace(string(out))
}

// build makes one image with a folder of all the models, because a build can be slow.
func build(t *testing.T, dockerfile, base string) string {
	dir, name := t.TempDir(), fmt.Sprint("orbitd-test/onnx:", time.Now().UnixNano())
	require.NoError(t, os.CopyFS(filepath.Join(dir, "sdk/python"), os.DirFS(testenv.Checkout("sdk/python"))))
	require.NoError(t, os.CopyFS(filepath.Join(dir, "models"), os.DirFS(testenv.Shared(t, "data", "models"))))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "models/relu.onnx"), reluModel(150), 0o600))
	run(t, "docker", "build", "--force-rm", "--network=none", "-f", dockerfile, "--build-arg", "BASE="+base, "--build-arg", "MODEL=models", "-t", name, dir)
	t.Cleanup(func() { run(t, "docker", "rmi", name) })
	return name
}

const models = "/model.onnx/"

// rig is a supervisor whose store holds a photograph of two speakers at a lectern, from Go's own tests.
type rig struct {
	*supervisor.Supervisor
	photo  function.Request
	pixels []byte
}

func newRig(t *testing.T) *rig {
	path := filepath.Join(run(t, "go", "env", "GOROOT"), "src/image/testdata/video-001.png")
	frame, err := sensing.Open(path, sensing.Options{Frame: planio.Frame{Grid: [2]int{1, 1}, TileSize: 150}})
	require.NoError(t, err)
	defer frame.Close()
	store, err := tiles.NewStore(1 << 20)
	require.NoError(t, err)
	r := &rig{photo: function.Request{Size: 150, Bands: 3, Sample: "uint8", Cores: 1}}
	r.photo.Offset, _, err = store.Pin(tiles.Tag{}, frame.Layout().Bytes(), func(dst []byte) (err error) {
		r.photo.Valid, err = frame.Cut(0, dst)
		r.pixels = slices.Clone(dst)
		return err
	})
	require.NoError(t, err)
	dir := t.TempDir()
	r.Supervisor, err = supervisor.New(supervisor.Config{Runtime: "docker", Owner: dir, Dir: dir, Store: store.File(), GPU: "emulated", Log: zap.NewNop()})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, r.Close(context.Background(), false))
		assert.NoError(t, store.Close())
	})
	return r
}

func (r *rig) start(t *testing.T, image string, env map[string]string) *supervisor.Instance {
	instance := r.Run(instance.Spec{Function: planio.Function{Name: "model", Image: image, Env: env}, Device: planio.CPU, Cores: 1, Memory: 1 << 30})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	require.NoError(t, instance.Wait(ctx))
	return instance
}

func TestOpenCV(t *testing.T) {
	t.Parallel()
	image := build(t, "Dockerfile.pi", testenv.DebianImage(t, "orbitd/debian-opencv"))
	t.Run("detect", func(t *testing.T) { detect(t, image) })
	t.Run("segment", func(t *testing.T) { segment(t, image) })
}

// This is onnxruntime on the CPU. Only the Dockerfile is the Jetson's.
func TestOnnxruntime(t *testing.T) {
	t.Parallel()
	image := build(t, "Dockerfile.jetson", testenv.DebianImage(t, "orbitd/debian-onnxruntime", "python3-onnxruntime", "trixie"))
	t.Run("detect", func(t *testing.T) { detect(t, image) })
	t.Run("segment", func(t *testing.T) { segment(t, image) })
	t.Run("classify", func(t *testing.T) { classify(t, image) })
}

func detect(t *testing.T, image string) {
	r := newRig(t)
	instance := r.start(t, image, map[string]string{
		"ONNX_MODEL": models + "FastestDet.onnx", "ONNX_TASK": "fastestdet", "ONNX_SIZE": "352", "ONNX_BANDS": "3,2,1",
	})
	for _, cores := range []float64{1, 2} { // the second reloads the model
		req := r.photo
		req.Cores = cores
		reply, err := instance.Call(t.Context(), req)
		require.NoError(t, err)
		t.Logf("%s", reply.Payload)
		var found struct{ Boxes [][6]float64 }
		require.NoError(t, json.Unmarshal(reply.Payload, &found))
		assert.Zero(t, found.Boxes[0][0], "class 0 is a person")
		assert.True(t, reply.Mask.At(28, 65) && reply.Mask.At(122, 60), "both speakers")
		assert.False(t, reply.Mask.At(72, 30), "the wall between them")

		req.Bands = 1
		_, err = instance.Call(t.Context(), req)
		require.ErrorAs(t, err, new(*function.TileError))
		req.Bands, req.Offset = 3, 1<<19 // black
		reply, err = instance.Call(t.Context(), req)
		require.NoError(t, err)
		assert.False(t, reply.Passes())
	}

	docker := []string{"run", "--network=none", "-e", "ONNX_MODEL=" + models + "FastestDet.onnx", "-e", "ONNX_TASK=fastestdet", "-e", "ONNX_SIZE=352"}
	out, err := exec.Command("docker", append(docker, "--rm", "-e", "ORBITD_DEVICE=gpu", image)...).CombinedOutput()
	require.Error(t, err)
	assert.Contains(t, string(out), "cannot use the GPU")

	id := run(t, "docker", append(docker, "-d", "-e", "ORBITD_SOCKET=/absent", image)...)
	defer run(t, "docker", "rm", "-f", id)
	require.Eventually(t, func() bool { return strings.Contains(run(t, "docker", "logs", id), "runs on") }, time.Minute, time.Second)
	run(t, "docker", "stop", "-t", "60", id)
	assert.Equal(t, "0", run(t, "docker", "wait", id), "as process 1 it should exit on SIGTERM")
}

// reluModel is the smallest segmenter: each band of a pixel is the score of one class.
func reluModel(size int) []byte {
	message := func(field protowire.Number, parts ...[]byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, field, protowire.BytesType), slices.Concat(parts...))
	}
	number := func(field protowire.Number, v int) []byte {
		return protowire.AppendVarint(protowire.AppendTag(nil, field, protowire.VarintType), uint64(v))
	}
	dim := func(n int) []byte { return message(1, number(1, n)) }
	tensor := message(2, message(1, number(1, 1), message(2, dim(1), dim(3), dim(size), dim(size))))
	x, y := []byte("x"), []byte("y")
	node := message(1, message(1, x), message(2, y), message(4, []byte("Relu")))
	graph := message(7, node, message(2, []byte("g")), message(11, message(1, x), tensor), message(12, message(1, y), tensor))
	return slices.Concat(number(1, 7), graph, message(8, number(2, 11)))
}

func segment(t *testing.T, image string) {
	r := newRig(t)
	env := map[string]string{
		"ONNX_MODEL": models + "relu.onnx", "ONNX_TASK": "segment", "ONNX_SIZE": "150", "ONNX_OUTPUT": "probabilities", "ONNX_KEEP": "2",
	}
	reply, err := r.start(t, image, env).Call(t.Context(), r.photo)
	require.NoError(t, err)
	require.True(t, reply.Passes())
	for i := range 150 * 150 {
		require.Equal(t, r.pixels[3*i+2] > 127, reply.Mask.At(i%150, i/150), "pixel %d", i)
	}
}

func classify(t *testing.T, image string) {
	r := newRig(t)
	reply, err := r.start(t, image, map[string]string{
		"ONNX_MODEL": models + "shufflenet-v2-12-int8.onnx", "ONNX_TASK": "classify",
		"ONNX_SIZE": "224", "ONNX_MEAN": "0.485,0.456,0.406", "ONNX_STD": "0.229,0.224,0.225", "ONNX_THRESHOLD": "0.01",
	}).Call(t.Context(), r.photo)
	require.NoError(t, err)
	assert.Equal(t, r.photo.Valid, reply.Mask)
	assert.Regexp(t, `^{"label":\d+,"score":0\.\d+}$`, string(reply.Payload))
}
