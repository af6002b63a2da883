package ground

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/term"
)

const (
	followPoll = 500 * time.Millisecond
	// maxLineBytes is more than a result with the largest mask takes.
	maxLineBytes = 8 << 20
)

// Query chooses results.
type Query struct {
	After  string
	Follow bool
	// Notices, if set, is told of a gap while following, which may never end.
	Notices io.Writer
}

// eachPage yields pages of results until there are no more, or when following until ctx ends. If
// the satellite no longer had some, it yields the rest, and then fails with their number.
func eachPage(ctx context.Context, c api.Client, q Query, yield func(api.Page[api.Result]) error) error {
	var missed int64
	for {
		page, err := c.Results(ctx, q.After)
		switch {
		case q.Follow && ctx.Err() != nil:
			return gapOf(missed) // an interrupt is how following ends
		case err != nil:
			return errors.Join(gapOf(missed), err)
		case len(page.Records) > 0:
			missed += page.Missed
			if page.Missed > 0 && q.Follow && q.Notices != nil {
				fmt.Fprintf(q.Notices, "Warning: %v.\n", gapOf(page.Missed))
			}
			if err := yield(page); err != nil {
				return errors.Join(gapOf(missed), err)
			}
			q.After = page.Next
		case !q.Follow:
			return gapOf(missed)
		default:
			_ = Pause(ctx, followPoll) // the next call sees an interrupt
		}
	}
}

func gapOf(missed int64) error {
	if missed == 0 {
		return nil
	}
	return fmt.Errorf("missed %s: the satellite freed them after another fetch, or lost them to damage", term.Count(int(missed), "result"))
}

// PrintLines prints results as JSON, one a line.
func PrintLines(ctx context.Context, c api.Client, q Query, w io.Writer) error {
	return eachPage(ctx, c, q, func(page api.Page[api.Result]) error { return writeLines(w, page.Records) })
}

func writeLines(w io.Writer, results []api.Result) error {
	var lines bytes.Buffer
	enc := json.NewEncoder(&lines)
	enc.SetEscapeHTML(false)
	for _, r := range results {
		if err := enc.Encode(r); err != nil {
			return err
		}
	}
	_, err := w.Write(lines.Bytes())
	return err
}

// Fetch appends results to a file, from where the file ends. The satellite is told that it may
// free a page only once that is synced, so a fetch can be cut anywhere and run again.
func Fetch(ctx context.Context, c api.Client, path string, follow bool, progress io.Writer) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return fmt.Errorf("%s: another fetch is writing to it: %w", path, err)
	}
	after, err := resume(f)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	// The last fetch may have been cut between its write and its word to the satellite.
	if err := errors.Join(f.Sync(), c.Fetched(ctx, after)); err != nil {
		return err
	}
	fetched := 0
	err = eachPage(ctx, c, Query{after, follow, progress}, func(page api.Page[api.Result]) error {
		if err := errors.Join(writeLines(f, page.Records), f.Sync()); err != nil {
			return err
		}
		fetched += len(page.Records)
		return c.Fetched(ctx, page.Next)
	})
	fmt.Fprintf(progress, "Fetched %d results into %s.\n", fetched, path)
	if follow && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// resume returns the cursor on a fetch file's last whole line, and drops a line that was cut short.
func resume(f *os.File) (string, error) {
	info, err := f.Stat()
	if err != nil {
		return "", err
	}
	tail := make([]byte, min(info.Size(), 2*maxLineBytes))
	if _, err := f.ReadAt(tail, info.Size()-int64(len(tail))); err != nil {
		return "", err
	}
	end := bytes.LastIndexByte(tail, '\n') + 1
	whole, torn := bytes.TrimSpace(tail[:end]), tail[end:]

	var last api.Result
	const start = `{"cursor":"`
	foreign := !bytes.HasPrefix([]byte(start), torn[:min(len(torn), len(start))])
	if len(whole) > 0 {
		foreign = foreign || json.Unmarshal(whole[bytes.LastIndexByte(whole, '\n')+1:], &last) != nil || last.Cursor == ""
	}
	if foreign {
		return "", errors.New("does not end with a fetched result, and is left as it is: name a new file")
	}
	return last.Cursor, f.Truncate(info.Size() - int64(len(torn)))
}
