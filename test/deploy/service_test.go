//go:build long

package deploy_test

import (
	"os"
	"regexp"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// TestLifeOnABoard takes the package from installation to purge, under real systemd and Docker.
// Each stage starts from what the last one left.
func TestLifeOnABoard(t *testing.T) {
	files := t.TempDir()
	deb := os.Getenv("ORBITD_TEST_DEB") // a release that is built already
	if deb == "" {
		deb = dist(t, "VERSION=1.0.0", "ARCHES="+runtime.GOARCH, "NVML=no") + "/orbitd_1.0.0_" + runtime.GOARCH + ".deb"
	}
	// The next release differs in its version and, as releases will, in its configuration file.
	run(t, "sh", "-ec", `
		cp "$0" "$1/old.deb"; cd "$1"
		dpkg-deb --raw-extract old.deb tree
		sed -i '/^Version:/s/$/+next/' tree/DEBIAN/control
		echo '## news' >>tree/usr/share/orbitd/orbitd.yaml
		dpkg-deb -Znone --build tree new.deb; rm -r tree`, deb, files)
	b := boot(t, files)
	for _, stage := range []struct {
		name string
		run  func(board, *testing.T)
	}{
		{"installing makes a key and starts nothing", board.install},
		{"it is ready while the engine hangs", board.startWithoutEngine},
		{"a plan runs inside the sandbox", board.runPlan},
		{"the watchdog replaces a stopped daemon", board.hang},
		{"a crash thaws, and restarts never give up", board.crashLoop},
		{"an upgrade restarts only into a sound configuration", board.upgrade},
		{"a reboot drains before the engine stops, and resumes", board.reboot},
		{"a stop is clean", board.stop},
		{"removing and purging keep keys and state", board.remove},
		{"the demo runs", board.demo},
	} {
		if !t.Run(stage.name, func(t *testing.T) { stage.run(b, t) }) {
			return
		}
	}
}

const identity = "cd /etc/orbitd; sha256sum satellite.key satellite.pub orbitd.yaml"

func (b board) install(t *testing.T) {
	b.sh(t, "dpkg -i /test/old.deb")
	assert.Equal(t, "600 root", b.sh(t, "stat -c '%a %U' /etc/orbitd/satellite.key"))
	assert.Equal(t, "inactive", b.service(t, "ActiveState"))
	assert.Equal(t, "disabled", b.service(t, "UnitFileState"))
	assert.Empty(t, b.sh(t, "systemd-analyze verify --man=no orbitd.service orbitd-drain.service 2>&1; dpkg --verify orbitd"))

	// The neighbour never answers, but its link is shaped. The sensor is a file in sysfs's place.
	b.sh(t, `
		cd /root; orbitd keygen -o ground; orbitd keygen -o behind; cp ground.pub behind.pub /etc/orbitd
		sed -i 's|^neighbours:|&\n  behind: {address: "127.0.0.1:4872", key: behind.pub, interface: isl1}|' /etc/orbitd/orbitd.yaml
		ip link add isl1 type veth peer name far; ip link set isl1 up
		mount -t tmpfs tmpfs /sys/class
		mkdir -p /sys/class/thermal/thermal_zone0; cd /sys/class/thermal/thermal_zone0; echo cpu-thermal >type; echo 42000 >temp
		chown daemon /var/spool/orbitd
		printf '[Service]\nUser=daemon\nUMask=0077\nExecStart=/test/camera.sh\n[Install]\nWantedBy=multi-user.target\n' >/etc/systemd/system/camera.service
		orbitd run --check`)
}

func (b board) startWithoutEngine(t *testing.T) {
	b.sh(t, `
		systemctl stop docker.service
		mkdir -p /run/systemd/system/docker.service.d
		printf '[Service]\nExecStartPre=/bin/sh -c "until [ -e /run/go ]; do sleep 1; done"\n' >/run/systemd/system/docker.service.d/hang.conf
		systemctl daemon-reload
		systemctl enable --now orbitd`)
	assert.Equal(t, "active", b.service(t, "ActiveState"))
	assert.Contains(t, b.sh(t, "orbitd status --json"), "no_plan")
	assert.Equal(t, "activating", b.sh(t, "systemctl show docker --value --property=ActiveState"))
	b.sh(t, "touch /run/go")
	b.await(t, "active", "systemctl is-active docker")
}

func (b board) runPlan(t *testing.T) {
	b.sh(t, `
		cd /root
		orbitd image build-examples >images.json
		orbitd plan /test/single.yaml -o plan.json --key ground.key --images images.json --serial 7 --first-frame +2s
		systemctl enable --now camera
		orbitd apply plan.json --wait`)
	self := b.working(t)
	assert.True(t, self.Detail.Instances[0].Enforced, "limits read back from the cgroup: %v", self.Health)
	assert.Equal(t, new(42.0), self.Board.TemperatureCelsius)
	assert.Equal(t, "tbf", self.Detail.Links[0].Shaping, self.Detail.Links[0].ShapingError)
	assert.Contains(t, b.sh(t, "tc qdisc show dev isl1"), "rate 50Kbit")

	frame := b.sh(t, "cd /var/spool/orbitd; until ls | grep -m1 png; do sleep 0.1; done")
	b.await(t, "", "test ! -e /var/spool/orbitd/"+frame)

	// systemd runs ExecReload in the same sandbox as the daemon.
	b.sh(t, `
		mkdir -p /run/systemd/system/orbitd.service.d
		printf '[Service]\nExecReload=/test/probe.sh\n' >/run/systemd/system/orbitd.service.d/probe.conf
		systemctl daemon-reload
		systemctl reload orbitd`)
	assert.Equal(t, "0", b.service(t, "NRestarts"), "the watchdog was fed throughout")
}

func (b board) hang(t *testing.T) {
	containers, before := b.sh(t, "docker ps -aq"), b.working(t)
	b.sh(t, "kill -STOP "+b.service(t, "MainPID"))
	b.await(t, "1", "systemctl show orbitd --value --property=NRestarts")
	assert.NotEqual(t, before.Detail.PID, b.working(t).Detail.PID)
	journal := b.sh(t, "journalctl -u orbitd")
	assert.Contains(t, journal, "Failed with result 'watchdog'")
	assert.Contains(t, journal, "goroutine ", "the stacks that say where it hung")
	assert.Equal(t, containers, b.sh(t, "docker ps -aq"), "adopted")
}

func (b board) crashLoop(t *testing.T) {
	containers := b.sh(t, "docker ps -aq")
	require.Equal(t, "1", b.sh(t, "mv /etc/orbitd/ground.pub /run; /test/freezer.sh 1; /test/freezer.sh"))
	b.sh(t, "kill -KILL "+b.service(t, "MainPID"))
	b.await(t, "", `test "$(systemctl show orbitd --value --property=NRestarts)" -ge 8`)
	assert.Equal(t, "0", b.sh(t, "/test/freezer.sh"), "thawed, though no daemon could start")
	assert.Equal(t, "0", b.service(t, "StartLimitIntervalUSec"))

	b.sh(t, "mv /run/ground.pub /etc/orbitd")
	b.working(t)
	assert.Equal(t, containers, b.sh(t, "docker ps -aq"), "adopted")
}

func (b board) upgrade(t *testing.T) {
	before, pid := b.sh(t, identity), b.service(t, "MainPID")
	_, err := b.try("echo 'colour: blue' >>/etc/orbitd/orbitd.yaml; dpkg -i /test/new.deb")
	assert.ErrorContains(t, err, "colour")
	assert.Equal(t, pid, b.service(t, "MainPID"), "the old daemon runs on")

	b.sh(t, "sed -i '$d' /etc/orbitd/orbitd.yaml; dpkg --configure orbitd")
	self := b.working(t)
	assert.Equal(t, "/usr/bin/orbitd", b.sh(t, "readlink /proc/"+b.service(t, "MainPID")+"/exe"), "not the deleted one")
	assert.EqualValues(t, 7, self.SerialFloor)
	assert.Equal(t, before, b.sh(t, identity))
}

func (b board) reboot(t *testing.T) {
	b.powerOff(t)
	b.powerOn(t)
	b.working(t)
	journal := b.sh(t, "journalctl --output=cat -u orbitd -u docker")
	events := regexp.MustCompile(`(?m)^(Stopped orbitd|Stopping docker)\.service`).FindAllString(journal, -1)
	assert.Equal(t, []string{"Stopped orbitd.service", "Stopping docker.service"}, events[max(0, len(events)-2):])
}

func (b board) stop(t *testing.T) {
	b.sh(t, "systemctl stop orbitd")
	assert.Equal(t, "success", b.service(t, "Result"))
	assert.Equal(t, "0", b.service(t, "ExecMainStatus"))
	assert.Empty(t, b.sh(t, "docker ps -aq"))
}

func (b board) demo(t *testing.T) {
	b.sh(t, "systemctl stop orbitd camera")
	checkDemo(t, "docker", b.sh(t, "cd /; orbitd demo --json"))
	checkDemo(t, "process", b.sh(t, "cd /; runuser -u nobody -- orbitd demo --json"))
}

func (b board) remove(t *testing.T) {
	before := b.sh(t, identity)
	b.sh(t, "systemctl start orbitd")
	b.working(t)
	b.sh(t, "dpkg --remove orbitd; test ! -e /usr/bin/orbitd")
	assert.Equal(t, "inactive", b.service(t, "ActiveState"))
	assert.Empty(t, b.sh(t, "docker ps -aq"))

	b.sh(t, "dpkg --purge orbitd; dpkg -i /test/new.deb")
	assert.Equal(t, "disabled", b.service(t, "UnitFileState"))
	assert.Equal(t, before, b.sh(t, identity))
	b.sh(t, "systemctl start orbitd")
	assert.EqualValues(t, 7, b.working(t).SerialFloor)
}
