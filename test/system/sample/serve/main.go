// Command serve runs a sample function, which its environment can break.
// As "serve image NAME" it makes an image of itself and prints the digest.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/orbitd/orbitd/internal/docker"
	"github.com/orbitd/orbitd/pkg/function"
	"github.com/orbitd/orbitd/test/system/sample"
)

func main() {
	log.SetFlags(0)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if len(os.Args) == 3 && os.Args[1] == "image" {
		digest, err := docker.BuildSelf(ctx, os.Args[2])
		fmt.Print(digest)
		return err
	}
	if os.Getenv("BROKEN") != "" {
		return fmt.Errorf("cannot load the model")
	}
	return function.Serve(ctx, func(t *function.Tile) (function.Reply, error) {
		return sample.Work(os.Getenv(function.EnvFunction), t)
	})
}
