// Package operator serves what the ground asks: the methods of package api over the link, and
// signed files by telecommand.
package operator

import (
	"context"
	"encoding/json"
	"fmt"
	"sync/atomic"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/flight/archive"
	"github.com/orbitd/orbitd/internal/flight/gossip"
	"github.com/orbitd/orbitd/internal/flight/rollout"
	"github.com/orbitd/orbitd/internal/flight/status"
	"github.com/orbitd/orbitd/internal/flight/upload"
	"github.com/orbitd/orbitd/internal/record"
)

// Service answers operators. It is safe for concurrent use.
type Service struct {
	Status   *status.Reporter
	Admitter *rollout.Admitter
	Images   *rollout.Images
	Gossip   *gossip.Gossip
	Results  *archive.Tiers
	Reports  *archive.Reports
	Uploads  *upload.Store

	uplinked atomic.Pointer[api.Receipt] // of the last file that was accepted by telecommand
}

// Call serves one request.
func (s *Service) Call(ctx context.Context, method string, request []byte) ([]byte, error) {
	switch method {
	case api.MethodApply:
		return serve(request, func(r api.ApplyRequest) (api.Receipt, error) { return s.Admitter.FromGround(ctx, r), nil })
	case api.MethodStatus:
		return serve(request, s.status)
	case api.MethodResults:
		return serve(request, func(r api.PageRequest) (api.Page[api.Result], error) { return page(r, s.Results.Page, api.NewResult) })
	case api.MethodFetched:
		return serve(request, func(r api.PageRequest) (struct{}, error) { return struct{}{}, s.Results.Fetched(r.After) })
	case api.MethodFrames:
		return serve(request, s.frames)
	case api.MethodSlots:
		return serve(request, s.slots)
	case api.MethodImageOffset:
		return serve(request, func(p api.Piece) (int64, error) { return s.Uploads.Offset(p.ID), nil })
	case api.MethodImagePiece:
		defer s.Images.Wake()
		return serve(request, func(p api.Piece) (int64, error) { return s.Uploads.Write(p.ID, p.Size, p.Offset, p.Data) })
	case api.MethodImageList:
		return serve(request, s.uploads)
	case api.MethodImageDelete:
		return serve(request, func(u api.Upload) (struct{}, error) { return struct{}{}, s.Uploads.Remove(u.ID) })
	}
	return nil, fmt.Errorf("orbitd %s has no method %.40q", s.Status.Version, method)
}

func serve[Request, Response any](body []byte, handle func(Request) (Response, error)) ([]byte, error) {
	var request Request
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, fmt.Errorf("reading the request: %w", err)
	}
	response, err := handle(request)
	if err != nil {
		return nil, err
	}
	return json.Marshal(response)
}

func (s *Service) status(r api.StatusRequest) (*api.Status, error) {
	if r.Refresh {
		s.Gossip.Poll(0)
	}
	return s.Status.Status(), nil
}

func (s *Service) frames(r api.PageRequest) (api.Page[api.FrameReport], error) {
	return page(r, s.Reports.Page, func(stored record.FrameReport, _ string) api.FrameReport { return api.NewFrameReport(stored) })
}

func (s *Service) uploads(struct{}) ([]api.Upload, error) {
	uploads := []api.Upload{}
	for _, a := range s.Uploads.List() {
		uploads = append(uploads, api.Upload{ID: a.ID, Size: a.Size, Stored: a.Stored, Digest: a.Digest})
	}
	return uploads, nil
}

// page reads a page of stored records, and shows each as the operator sees it.
func page[Stored, Shown any](
	r api.PageRequest, read func(after string) (archive.Page[Stored], error), show func(_ Stored, cursor string) Shown,
) (api.Page[Shown], error) {
	stored, err := read(r.After)
	p := api.Page[Shown]{Records: []Shown{}, Next: stored.Next, Missed: stored.Missed}
	for _, e := range stored.Entries {
		p.Records = append(p.Records, show(e.Record, e.Cursor))
	}
	return p, err
}
