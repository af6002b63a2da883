package ground

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ccsds"
	"github.com/orbitd/orbitd/pkg/planio"
)

// Uplink is a way to give a satellite a file and follow it: an api.Client or a Telecommand.
type Uplink interface {
	Apply(ctx context.Context, file []byte, dryRun bool) (api.Receipt, error)
	Answers(context.Context, api.Receipt) ([]api.Answer, error)
}

// Telecommand is the UDP address of a satellite's TT&C channel.
type Telecommand string

// Apply implements Uplink.
func (t Telecommand) Apply(ctx context.Context, file []byte, dryRun bool) (r api.Receipt, err error) {
	if dryRun {
		return r, errors.New("a dry run cannot be sent as a telecommand")
	}
	packed, err := planio.Pack(file)
	if err == nil {
		err = t.send(ctx, api.TelecommandApply, packed, &r)
	}
	return r, err
}

// Answers implements Uplink.
func (t Telecommand) Answers(ctx context.Context, r api.Receipt) (answers []api.Answer, err error) {
	err = t.send(ctx, api.TelecommandAsk, []byte(r.Ticket), &answers)
	return answers, err
}

func (t Telecommand) send(ctx context.Context, kind byte, body []byte, into any) error {
	answer, err := ccsds.Send(ctx, string(t), append([]byte{kind}, body...))
	if err != nil {
		return err
	}
	if len(answer) == 0 {
		return errors.New("the daemon has restarted, or been sent another file")
	}
	return json.Unmarshal(answer, into)
}
