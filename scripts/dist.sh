#!/usr/bin/env bash
# Builds a release: static binaries and Debian packages, a binary with NVML, and checksums.
#
#   scripts/dist.sh [FOLDER]    into dist/ by default
#
#   VERSION   overrides the version that git gives
#   ARCHES    the static builds; "arm64 amd64" by default
#   NVML=no   leaves out the binary with NVML, which needs a C compiler
set -euo pipefail
umask 022

nfpm_version=v2.48.0

checkout=$(cd "$(dirname "$0")/.." && pwd)
out=$(realpath -m "${1:-$checkout/dist}")
cd "$checkout"

say() { echo "dist: $*" >&2; }

# git_version rises with each commit in dpkg's order: 1.2.0~rc1, 1.2.0, 1.2.0+5.g1a2b3c4.
git_version() {
	local tag commits version=0.0.0
	if ! git rev-parse --quiet --verify HEAD >/dev/null 2>&1; then
		say "this is no git checkout, so name the version, such as VERSION=1.0.0"
		return 1
	fi
	if tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null); then
		version=$(tr - '~' <<<"${tag#v}")
	fi
	commits=$(git rev-list --count "${tag:+$tag..}HEAD")
	((commits == 0)) || version+="+$commits.g$(git rev-parse --short=7 HEAD)"
	[[ -z $(git status --porcelain --untracked-files=no) ]] || version+=+dirty
	echo "$version"
}

# build OUTPUT LDFLAGS [FLAG...]
build() {
	say "building $(basename "$1")"
	GOOS=linux go build -o "$1" -ldflags "-s -w -X main.version=$version $2" "${@:3}" ./cmd/orbitd
}

# licences prints the notices that must go with the code linked into the binary.
licences() {
	local module dir file
	{
		echo "Go $(go env GOROOT)"
		GOOS=linux CGO_ENABLED=1 go list -tags nvml -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/orbitd
	} | LC_ALL=C sort -u | while read -r module dir; do
		for file in "$dir"/{LICENSE,LICENCE,COPYING,NOTICE}*; do
			[[ ! -f $file ]] || printf '==== %s: %s\n\n%s\n\n' "$module" "${file##*/}" "$(<"$file")"
		done
	done
}

# lay_out puts all of a package but its binary under the given root.
lay_out() {
	local share=$1/usr/share file
	install -Dm644 -t "$1/lib/systemd/system" deploy/systemd/*.service
	install -Dm644 -t "$share/orbitd" deploy/systemd/orbitd.yaml
	install -Dm644 -t "$share/orbitd/prometheus" deploy/prometheus/{alerts,prometheus}.yml
	install -Dm644 -t "$share/orbitd/grafana" deploy/grafana/orbitd.json

	shopt -s nullglob
	for file in README* LICEN[CS]E* docs/*.* docs/*/*.* examples/*.yaml examples/*/*.yaml examples/*/models/NOTICE; do
		install -Dm644 "$file" "$share/doc/orbitd/$file"
	done
	shopt -u nullglob
	licences >"$share/doc/orbitd/THIRD-PARTY"

	"$native" completion bash | install -Dm644 /dev/stdin "$share/bash-completion/completions/orbitd"
	"$native" completion zsh | install -Dm644 /dev/stdin "$share/zsh/vendor-completions/_orbitd"
	"$native" completion fish | install -Dm644 /dev/stdin "$share/fish/vendor_completions.d/orbitd.fish"
}

version=${VERSION:-$(git_version)}
version=${version#v}
if [[ ! $version =~ ^[0-9][0-9A-Za-z.+~]*$ ]]; then
	say "VERSION is \"$version\": it must start with a digit and hold only letters, digits and . + ~, such as 1.2.0~rc1"
	exit 2
fi
# With one date on every file, a commit always gives the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

nfpm=$checkout/bin/nfpm
if [[ $(go version -m "$nfpm" 2>/dev/null) != *"$nfpm_version"* ]]; then
	say "installing nfpm $nfpm_version into bin/"
	CGO_ENABLED=0 GOBIN=$checkout/bin go install "github.com/goreleaser/nfpm/v2/cmd/nfpm@$nfpm_version"
fi

# The caller's flags come last, and win.
GOFLAGS="-trimpath -buildvcs=false $(go env GOFLAGS)"
export GOFLAGS

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
release=$work/release
mkdir "$release"
cp deploy/debian/* "$work"

host=$(go env GOHOSTARCH)
native=$work/orbitd-linux-$host
CGO_ENABLED=0 GOARCH=$host build "$native" ""
lay_out "$work/root"

for arch in ${ARCHES:-arm64 amd64}; do
	binary=$work/orbitd-linux-$arch
	[[ -e $binary ]] || CGO_ENABLED=0 GOARCH=$arch build "$binary" ""
	install "$binary" "$release"
	install -D "$binary" "$work/root/usr/bin/orbitd"
	find "$work/root" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
	say "packing orbitd_${version}_$arch.deb"
	(cd "$work" && ARCH=$arch VERSION=$version "$nfpm" package --packager deb --target "$release/orbitd_${version}_$arch.deb" >/dev/null)
done

if [[ ${NVML:-yes} != no ]]; then
	# NVML's symbols stay undefined until its library is loaded. Bound at once, they would kill
	# the program at its start.
	CGO_ENABLED=1 GOARCH=$host build "$release/orbitd-nvml-linux-$host" -extldflags=-Wl,-z,lazy -tags nvml
fi

(cd "$release" && sha256sum orbitd* >SHA256SUMS)
# The last release goes only now that this one is whole.
mkdir -p "$out"
rm -f "$out"/orbitd_*.deb "$out"/orbitd-{,nvml-}linux-*
mv "$release"/* "$out"
say "wrote $version to $out"
cat "$out/SHA256SUMS"
