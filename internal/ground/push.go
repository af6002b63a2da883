package ground

import (
	"context"
	"fmt"
	"io"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/human"
	"github.com/orbitd/orbitd/internal/progress"
)

// Push uploads an image archive, and tells where it went, how much was sent and what comes next.
func Push(ctx context.Context, c api.Client, path string, w io.Writer) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	satellite := human.Plain(status.Satellite)
	display := progress.New(w)
	defer display.Close()
	display.Start("Uploading %s to %s", path, satellite)
	var had, has, size int64
	err = c.PushImage(ctx, path, func(sent, whole int64) {
		if size == 0 {
			had = sent
		}
		has, size = sent, whole
		display.Update(float64(has)/float64(size), human.Bytes(has)+" of "+human.Bytes(size))
	})
	switch {
	case err != nil && 0 < has && has < size && outOfContact(err):
		return fmt.Errorf("%s has %s of the %s in %s, so push it again to resume: %w", satellite, human.Bytes(has), human.Bytes(size), path, err)
	case err != nil:
		return fmt.Errorf("uploading %s to %s: %w", path, satellite, err)
	case had == size:
		display.Done("%s already has %s (%s)", satellite, path, human.Bytes(size))
	case had > 0:
		display.Done("Uploaded the last %s of %s (%s) to %s", human.Bytes(size-had), path, human.Bytes(size), satellite)
	default:
		display.Done("Uploaded %s (%s) to %s", path, human.Bytes(size), satellite)
	}
	fmt.Fprintln(w, "It is loaded once a signed plan names its digest. Push it to each other satellite that runs it.")
	return nil
}
