package ground

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

// shortID is how much of an upload's ID is printed. Any start of it that is unique will do to delete it.
const shortID = 12

// PrintUploads prints the archives that a satellite holds, a line each.
func PrintUploads(w io.Writer, uploads []api.Upload) {
	if len(uploads) == 0 {
		fmt.Fprintln(w, "No uploads are stored.")
		return
	}
	t := newTable(w)
	defer t.Flush()
	t.row("UPLOAD", "SIZE", "ARRIVED", "IMAGE")
	for _, u := range uploads {
		t.row(u.ID[:min(len(u.ID), shortID)], term.Bytes(u.Size), term.Percent(float64(u.Stored)/float64(u.Size)), cmp.Or(u.Digest, "-"))
	}
}

// DeleteUploads deletes the uploads whose IDs, or images' digests, start in the given ways. If any is
// unknown or ambiguous, it deletes none.
func DeleteUploads(ctx context.Context, c api.Client, prefixes []string, progress io.Writer) error {
	uploads, err := c.Uploads(ctx)
	if err != nil {
		return err
	}
	var chosen []api.Upload
	for _, prefix := range prefixes {
		matches := slices.DeleteFunc(slices.Clone(uploads), func(u api.Upload) bool {
			return prefix == "" || !strings.HasPrefix(u.ID, prefix) && !strings.HasPrefix(u.Digest, prefix)
		})
		if len(matches) != 1 {
			return fmt.Errorf("%q is the start of %s: take one from the UPLOAD column of 'orbitd image list'", prefix, term.Count(len(matches), "upload"))
		}
		chosen = append(chosen, matches[0])
	}
	for _, u := range chosen {
		if err := c.DeleteUpload(ctx, u.ID); err != nil {
			return err
		}
		fmt.Fprintf(progress, "Deleted %.*s, which frees %s.\n", shortID, term.Plain(u.ID), term.Bytes(u.Stored))
	}
	return nil
}
