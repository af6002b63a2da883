# Everything here needs only Go, unless its comment says otherwise.
GO ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# The tests mostly wait for real time and real containers, so more run at once than there are cores.
TEST = $(GO) test -parallel 6 -timeout 30m
# Packages start in this order. Those that wait longest go first, so that the rest run beside them.
PACKAGES = ./test/system ./test/deploy ./...
LINTER = bin/golangci-lint-$(LINTER_VERSION)
LINTER_VERSION = v2.15.0
SEED ?= 1
FAULTS ?= 10000

.PHONY: build demo test test-api lint linter test-long test-arm64 test-release simulate chaos fuzz bench evaluate dist clean

build:
	CGO_ENABLED=0 $(GO) build -ldflags '-X main.version=$(VERSION)' -o bin/orbitd ./cmd/orbitd

demo: build
	bin/orbitd demo

# Tests that need Docker, root, a tool or ../shared say so and skip. CI sets TESTFLAGS=-race.
# Several packages run the program, so it is built once beforehand. Linking costs about as much as
# testing, so the test programs are kept in bin/test. Each is named after its folder, and no two may clash.
test:
	CGO_ENABLED=0 $(GO) build -o bin/orbitd ./cmd/orbitd
	tested=$$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' $(PACKAGES)) && \
	ORBITD_TEST_BUILT=1 $(TEST) -p 4 -ldflags '-s -w' -o bin/test/ $(TESTFLAGS) $$tested

# Compares the Go API with each release's. Needs git, and skips if its history lacks the release.
test-api:
	$(TEST) $(TESTFLAGS) -tags api -count 1 -v ./test/release

# Flies whole constellations in virtual time through FAULTS faults. SEED=2 flies storms 2000 and up.
simulate:
	$(GO) test -C test/sim -timeout 60m -run '^TestStorms$$' -faults $(FAULTS) -seed $(SEED)000

# Needs flake8 and mypy.
lint: $(LINTER)
	$(GO) vet -tags long,nvml ./...
	$(LINTER) run
	scripts/lint-python.sh

linter: $(LINTER)
$(LINTER):
	GOBIN=$(CURDIR)/bin CGO_ENABLED=0 $(GO) install -ldflags=-w -gcflags=all=-dwarf=false github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)
	mv bin/golangci-lint $@

# The rest take minutes each, and need Docker, root, what .ci/run installs, mmdebstrap and qemu-user.
test-long:
	$(TEST) -tags long -timeout 90m -skip '^TestChaos$$' ./...

chaos:
	$(GO) test -tags long -timeout 60m -count 1 -v -run '^TestChaos$$' ./test/system -seed $(SEED)

# Needs only Go, git and the released commits in its history.
test-release:
	$(TEST) -tags long -count 1 -v ./test/release

fuzz:
	scripts/fuzz.sh

bench:
	$(GO) test -tags long -p 1 -timeout 120m -run '^$$' -bench . ./...

test-arm64:
	scripts/test-arm64.sh

# ONLY picks experiments. The other four are the day's, as in docs/evaluation.md.
evaluate: build
	$(GO) run ./internal/lab/bench/evaluate $(if $(ONLY),-only '$(ONLY)') \
		-mission '$(MISSION)' -from '$(FROM)' -clear '$(CLEAR)' -farmland '$(FARMLAND)'

dist:
	scripts/dist.sh

clean:
	rm -rf bin dist
