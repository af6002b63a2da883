// Command serve runs a sample function, which its environment can make slow, wordy or broken.
// As "serve image NAME" it makes an image of itself and prints the digest.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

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
	delay, _ := time.ParseDuration(os.Getenv("DELAY"))
	padding, _ := strconv.Atoi(os.Getenv("PADDING"))
	return function.Serve(ctx, func(t *function.Tile) (function.Reply, error) {
		time.Sleep(delay)
		reply, err := sample.Work(os.Getenv(function.EnvFunction), t)
		if padding > 0 {
			reply.Payload = fmt.Appendf(nil, `"%*s"`, padding, "")
		}
		return reply, err
	})
}
