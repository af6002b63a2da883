package node

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ccsds"
)

// serveTelecommand takes signed files from a TT&C channel. That has no credential, so it tells
// nothing but what became of a file, and only to whoever has that file.
func (n *node) serveTelecommand() error {
	if n.Config.Telecommand.Listen == "" {
		return nil
	}
	var last api.Receipt
	server, err := ccsds.Listen(n.Config.Telecommand.Listen, func(ctx context.Context, message []byte) (answer []byte) {
		switch {
		case len(message) < 2:
		case message[0] == api.TelecommandApply:
			r := n.apply(ctx, api.ApplyRequest{Packed: message[1:]})
			if r.State != api.Refused {
				last = r
			}
			answer, _ = json.Marshal(r) // plain data
		case message[0] == api.TelecommandAsk && string(message[1:]) == last.Ticket:
			answer, _ = json.Marshal(last.Answers(n.status()))
		}
		return answer
	})
	if err != nil {
		return fmt.Errorf("telecommand.listen: %w", err)
	}
	n.telecommands.Store(server)
	n.onClose(server.Close)
	return nil
}
