package node

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/wire"
	"github.com/orbitd/orbitd/internal/record"
)

// answer serves one request of an operator.
func (n *node) answer(ctx context.Context, method string, request []byte) ([]byte, error) {
	<-n.opened
	switch method {
	case api.MethodApply:
		return serve(request, func(r api.ApplyRequest) (api.Receipt, error) { return n.apply(ctx, r), nil })
	case api.MethodStatus:
		return serve(request, func(r api.StatusRequest) (*api.Status, error) {
			if r.Refresh {
				n.gossip.poll(0)
			}
			return n.status(), nil
		})
	case api.MethodResults:
		return serve(request, func(r api.PageRequest) (api.Page[api.Result], error) { return page(r, n.results.Page, api.NewResult) })
	case api.MethodFetched:
		return serve(request, func(r api.PageRequest) (struct{}, error) { return struct{}{}, n.results.Fetched(r.After) })
	case api.MethodFrames:
		return serve(request, func(r api.PageRequest) (api.Page[api.FrameReport], error) {
			return page(r, n.reports.Page, func(r record.FrameReport, _ string) api.FrameReport { return api.NewFrameReport(r) })
		})
	case api.MethodImageOffset:
		return serve(request, func(p api.Piece) (int64, error) { return n.uploads.Offset(p.ID), nil })
	case api.MethodImagePiece:
		defer n.images.wake.ring()
		return serve(request, func(p api.Piece) (int64, error) { return n.uploads.Write(p.ID, p.Size, p.Offset, p.Data) })
	}
	return nil, fmt.Errorf("orbitd %s has no method %.40q", n.Version, method)
}

func serve[Request, Answer any](body []byte, handle func(Request) (Answer, error)) ([]byte, error) {
	var request Request
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, fmt.Errorf("reading the request: %w", err)
	}
	answer, err := handle(request)
	if err != nil {
		return nil, err
	}
	return json.Marshal(answer)
}

func (n *node) apply(ctx context.Context, request api.ApplyRequest) api.Receipt {
	r, _ := n.admit(ctx, wire.File{Packed: request.Packed}, request.DryRun) // the receipt has the reason
	// The other satellites are asked unless the file is no good to any.
	if request.DryRun && len(r.Satellites) > 1 {
		r.Ticket = rand.Text()[:8]
		for _, side := range []int{ahead, behind} {
			n.sendControl(side, trialTTL, wire.File{Serial: r.Serial, Trial: r.Ticket, Packed: request.Packed})
		}
	}
	return r
}

// page reads a page of stored records, and shows each as the operator sees it.
func page[Stored, Shown any](
	r api.PageRequest, read func(after string) ([]archive.Entry[Stored], string, error), show func(_ Stored, cursor string) Shown,
) (api.Page[Shown], error) {
	entries, next, err := read(r.After)
	p := api.Page[Shown]{Records: []Shown{}, Next: next}
	for _, e := range entries {
		p.Records = append(p.Records, show(e.Record, e.Cursor))
	}
	return p, err
}
