package operator

import (
	"context"
	"encoding/json"

	"github.com/orbitd/orbitd/internal/api"
)

// Telecommand serves one message from a TT&C channel. That has no credential, so it tells nothing
// but what became of a file, and only to whoever has that file.
func (s *Service) Telecommand(ctx context.Context, message []byte) (response []byte) {
	if len(message) < 2 {
		return nil
	}
	switch kind, body := message[0], message[1:]; kind {
	case api.TelecommandApply:
		r := s.Admitter.FromGround(ctx, api.ApplyRequest{Packed: body})
		if r.State != api.Refused {
			s.uplinked.Store(&r)
		}
		response, _ = json.Marshal(r) // plain data
	case api.TelecommandAsk:
		if last := s.uplinked.Load(); last != nil && last.Ticket == string(body) {
			response, _ = json.Marshal(last.Answers(s.Status.Status()))
		}
	}
	return response
}
