package ground

import (
	"context"
	"fmt"
	"io"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

// Push uploads an image archive, and tells where it went, how much was sent and what comes next.
func Push(ctx context.Context, c api.Client, path string, w io.Writer) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	satellite := term.Plain(status.Satellite)
	display := term.NewProgress(w)
	defer display.Close()
	display.Start("Uploading %s to %s", path, satellite)
	var had, has, size int64
	err = c.PushImage(ctx, path, func(sent, whole int64) {
		if size == 0 {
			had = sent
		}
		has, size = sent, whole
		display.Update(float64(has)/float64(size), term.Bytes(has)+" of "+term.Bytes(size))
	})
	switch {
	case err != nil && 0 < has && has < size && outOfContact(err):
		return fmt.Errorf("%s has %s of the %s in %s, so push it again to resume: %w", satellite, term.Bytes(has), term.Bytes(size), path, err)
	case err != nil:
		return fmt.Errorf("uploading %s to %s: %w", path, satellite, err)
	case had == size:
		display.Done("%s already has %s (%s)", satellite, path, term.Bytes(size))
	case had > 0:
		display.Done("Uploaded the last %s of %s (%s) to %s", term.Bytes(size-had), path, term.Bytes(size), satellite)
	default:
		display.Done("Uploaded %s (%s) to %s", path, term.Bytes(size), satellite)
	}
	fmt.Fprintln(w, "It is loaded once a signed plan names its digest. Push it to each other satellite that runs it.")
	return nil
}
