package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/internal/ground"
)

// serverFlags say which daemon a command talks to, and as whom.
type serverFlags struct{ ground.Contact }

func (f *serverFlags) register(cmd *cobra.Command) {
	flag := func(into *string, name, variable, usage string) {
		cmd.Flags().StringVar(into, name, os.Getenv(variable), usage+" ($"+variable+")")
	}
	flag(&f.Config, "config", "ORBITD_CONFIG", "talk to the daemon that runs from this `FILE`, with its own key; default /etc/orbitd/orbitd.yaml")
	flag(&f.Server, "server", "ORBITD_SERVER", "talk to the daemon at this `URL` or host:port")
	flag(&f.ServerKey, "server-key", "ORBITD_SERVER_KEY", "that daemon's public key `FILE`")
	flag(&f.Identity, "identity", "ORBITD_IDENTITY", "an operator's private key `FILE`")
}

// use connects to the daemon, calls do, and hangs up.
func (f *serverFlags) use(cmd *cobra.Command, do func(api.Client) error) error {
	f.Notices = cmd.ErrOrStderr()
	client, hangUp, err := f.Dial(cmd.Context())
	if err != nil {
		return err
	}
	defer hangUp()
	return do(client)
}
