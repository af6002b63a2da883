package docker

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/distribution/reference"
)

// archiveName tells a mistyped file from an image's name.
var archiveName = regexp.MustCompile(`^[./]|\.(tar|tgz|gz|zst)$`)

// Digests maps image names to content digests. Each argument is an archive, which gives all the
// names in it and needs no engine, or else an image on the default engine.
func Digests(ctx context.Context, namesOrArchives []string) (map[string]string, error) {
	digests := map[string]string{}
	for _, arg := range namesOrArchives {
		images, err := imagesOf(ctx, arg)
		if err != nil {
			return nil, err
		}
		for _, image := range images {
			if len(image.Names) == 0 {
				return nil, fmt.Errorf("%s: the image %s has no name: save it by its name, not its ID", arg, image.Digest)
			}
			for _, name := range image.Names {
				for _, spelling := range spellings(name) {
					if other, ok := digests[spelling]; ok && other != image.Digest {
						return nil, fmt.Errorf("%s: two different images are called %s: give only one, for one platform", arg, name)
					}
					digests[spelling] = image.Digest
				}
			}
		}
	}
	return digests, nil
}

func imagesOf(ctx context.Context, arg string) ([]Image, error) {
	if info, err := os.Stat(arg); err == nil && !info.IsDir() || archiveName.MatchString(arg) {
		return archiveImages(arg)
	}
	digest, err := Digest(ctx, arg)
	return []Image{{Digest: digest, Names: []string{arg}}}, err
}

// spellings are the ways in which a mission may write a name: an archive always says ":latest",
// and people seldom do.
func spellings(name string) []string {
	if short, ok := strings.CutSuffix(name, ":latest"); ok {
		return []string{name, short}
	}
	return []string{name}
}

// familiar drops the default registry from a name, as docker images does.
func familiar(name string) string {
	if parsed, err := reference.ParseNormalizedNamed(name); err == nil {
		return reference.FamiliarString(parsed)
	}
	return name
}
