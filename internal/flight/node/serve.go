package node

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/wire"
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
		return serve(request, func(r api.PageRequest) (api.Page[api.Result], error) { return n.results.Page(r.After) })
	case api.MethodFetched:
		return serve(request, func(r api.PageRequest) (struct{}, error) { return struct{}{}, n.results.Fetched(r.After) })
	case api.MethodFrames:
		return serve(request, func(r api.PageRequest) (api.Page[api.FrameReport], error) { return n.reports.Page(r.After) })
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
