package api

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/orbitd/orbitd/pkg/planio"
)

// The methods. Requests and answers are JSON.
const (
	MethodApply       = "apply"        // ApplyRequest, Receipt
	MethodStatus      = "status"       // StatusRequest, Status
	MethodResults     = "results"      // PageRequest, Page[Result]
	MethodFetched     = "fetched"      // PageRequest, nothing
	MethodFrames      = "frames"       // PageRequest, Page[FrameReport]
	MethodSlots       = "slots"        // SlotsRequest, Slots
	MethodImageOffset = "image-offset" // Piece, the next offset
	MethodImagePiece  = "image-piece"  // Piece, the next offset
	MethodImageList   = "image-list"   // nothing, []Upload
	MethodImageDelete = "image-delete" // Upload, nothing
)

// ApplyRequest carries a plan or key change, compressed by planio.Pack.
type ApplyRequest struct {
	Packed []byte `json:"packed"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// StatusRequest asks for the status. Refresh also asks every satellite to report again.
type StatusRequest struct {
	Refresh bool `json:"refresh,omitempty"`
}

// PageRequest asks for the records after a cursor, or from the first if it is empty.
type PageRequest struct {
	After string `json:"after,omitempty"`
}

// Page is some records, and the cursor to ask with next. An empty page is the end, for now.
type Page[T any] struct {
	Records []T    `json:"records"`
	Next    string `json:"next"`
	// Missed counts the records, between the cursor that was asked with and Next, that are no longer stored.
	Missed int64 `json:"missed,omitempty"`
}

// Caller carries requests to one daemon. *isl.Client is one.
type Caller interface {
	Call(ctx context.Context, method string, request []byte) ([]byte, error)
}

// Client asks things of one daemon.
type Client struct{ Caller Caller }

func call[T any](ctx context.Context, c Client, method string, request any) (answer T, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	if body, err = c.Caller.Call(ctx, method, body); err != nil {
		return answer, err
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return answer, fmt.Errorf("reading the answer to %s: %w", method, err)
	}
	return answer, nil
}

// Apply gives the daemon a plan or key change. A refusal is a Receipt, not an error.
func (c Client) Apply(ctx context.Context, file []byte, dryRun bool) (Receipt, error) {
	packed, err := planio.Pack(file)
	if err != nil {
		return Receipt{}, err
	}
	return call[Receipt](ctx, c, MethodApply, ApplyRequest{packed, dryRun})
}

// Answers returns what each satellite has made of the file so far.
func (c Client) Answers(ctx context.Context, r Receipt) ([]Answer, error) {
	status, err := c.Status(ctx)
	if err != nil {
		return nil, err
	}
	return r.Answers(status), nil
}

// Status returns the constellation as the daemon knows it.
func (c Client) Status(ctx context.Context) (*Status, error) {
	return call[*Status](ctx, c, MethodStatus, StatusRequest{})
}

// Refresh is Status, and also asks the other satellites to report again.
func (c Client) Refresh(ctx context.Context) (*Status, error) {
	return call[*Status](ctx, c, MethodStatus, StatusRequest{Refresh: true})
}

// Results returns a page of the results after a cursor.
func (c Client) Results(ctx context.Context, after string) (Page[Result], error) {
	return call[Page[Result]](ctx, c, MethodResults, PageRequest{after})
}

// Fetched tells the daemon that the results up to a cursor are safe on the ground.
func (c Client) Fetched(ctx context.Context, cursor string) error {
	_, err := call[struct{}](ctx, c, MethodFetched, PageRequest{cursor})
	return err
}

// Frames returns a page of the daemon's own frame reports after a cursor.
func (c Client) Frames(ctx context.Context, after string) (Page[FrameReport], error) {
	return call[Page[FrameReport]](ctx, c, MethodFrames, PageRequest{after})
}

// Slots returns when a camera should next fire.
func (c Client) Slots(ctx context.Context, r SlotsRequest) (Slots, error) {
	return call[Slots](ctx, c, MethodSlots, r)
}

// ReadAll follows pages from a cursor to the end, and returns the cursor to go on from.
func ReadAll[T any](ctx context.Context, read func(context.Context, string) (Page[T], error), after string) ([]T, string, error) {
	var all []T
	for {
		page, err := read(ctx, after)
		if err != nil || len(page.Records) == 0 {
			return all, after, err
		}
		all, after = append(all, page.Records...), page.Next
	}
}
