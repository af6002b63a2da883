//go:build long

package deploy_test

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/testkit/testenv"
)

// boardImage is kept between runs, since it takes minutes to make.
const boardImage = "orbitd-test-board:1"

// board is a container that boots Debian with systemd and a Docker engine of its own. It has no
// network, and mounts no folder of this machine.
type board string

func makeBoardImage(t *testing.T) {
	if exec.Command("docker", "image", "inspect", boardImage).Run() == nil {
		return
	}
	testenv.Root(t)
	release := run(t, "sh", "-c", `. /etc/os-release; echo "$VERSION_CODENAME"`)
	mirror := run(t, "sh", "-c", `apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Codename: $0" | head -n 1`, release)
	if mirror == "" {
		testenv.Missing(t, "needs Debian among apt's sources, after apt-get update")
	}
	root := filepath.Join(t.TempDir(), "root.tar")
	run(t, "mmdebstrap", "--variant=apt", "--include=systemd,systemd-sysv,dbus,docker.io,iproute2,procps", release, root, mirror)
	run(t, "docker", "import", root, boardImage)
}

// boot starts a board whose /test is the given folder, with testdata added.
func boot(t *testing.T, files string) board {
	testenv.Docker(t)
	makeBoardImage(t)
	require.NoError(t, os.CopyFS(files, os.DirFS("testdata")))
	write(t, filepath.Join(files, "scene.png"), scene(t))
	b := board(run(t, "docker", "create", "--network=none", "--cgroupns=private", "--env=container=docker",
		"--cap-add=SYS_ADMIN", "--cap-add=NET_ADMIN", "--cap-add=LEASE", "--cap-add=SYS_PTRACE",
		"--security-opt=seccomp=unconfined", "--security-opt=apparmor=unconfined",
		"--tmpfs=/run:exec", "--tmpfs=/tmp:exec", "--volume=/var/lib/docker", boardImage, "/test/boot.sh"))
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := b.try("journalctl --lines=80 --no-hostname")
			t.Log(journal)
			_, _ = b.try("/test/freezer.sh 0") // nothing frozen can be removed
		}
		run(t, "docker", "rm", "--force", "--volumes", string(b))
	})

	overlay := t.TempDir()
	write(t, overlay+"/etc/docker/daemon.json", `{"storage-driver": "vfs", "iptables": false, "ip-forward": false, "bridge": "none"}`)
	run(t, "docker", "cp", overlay+"/etc/docker", string(b)+":/etc")
	run(t, "docker", "cp", files, string(b)+":/test")
	b.powerOn(t)
	b.sh(t, "chmod -R a+rX /test; chown nobody /test/scene.png")
	return b
}

func (b board) powerOn(t *testing.T) {
	run(t, "docker", "start", string(b))
	b.await(t, "active", "systemctl is-active multi-user.target")
}

func (b board) powerOff(t *testing.T) {
	_, _ = b.try("systemctl poweroff") // which may end this command too
	run(t, "docker", "wait", string(b))
}

func (b board) try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return output(exec.CommandContext(ctx, "docker", "exec", string(b), "sh", "-ec", script))
}

func (b board) sh(t *testing.T, script string) string {
	t.Helper()
	out, err := b.try(script)
	require.NoError(t, err)
	return out
}

// await waits until a script succeeds and prints what is wanted.
func (b board) await(t *testing.T, want, script string) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		got, err := b.try(script)
		require.NoError(c, err)
		require.Equal(c, want, got, script)
	})
}

// service returns a property of the daemon's unit.
func (b board) service(t *testing.T, property string) string {
	t.Helper()
	return b.sh(t, "systemctl show orbitd --value --property="+property)
}

// working waits until the daemon has finished tiles under an active plan, and returns its report.
func (b board) working(t *testing.T) (self api.Satellite) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		out, err := b.try("orbitd status --json")
		require.NoError(c, err)
		var status api.Status
		require.NoError(c, json.Unmarshal([]byte(out), &status))
		self = status.Self()
		require.Positive(c, self.Tiles.Completed+self.Tiles.Filtered, out)
		require.Len(c, self.Detail.Instances, 1)
		require.Equal(c, "ready", self.Detail.Instances[0].State, out)
	})
	return self
}
