package durable_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/orbitd/orbitd/pkg/durable"
)

func TestVirtualTimePassesWhileWritersTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var turn durable.Mutex
		var writers sync.WaitGroup
		began := time.Now()
		for range 5 {
			writers.Go(func() {
				turn.Lock()
				defer turn.Unlock()
				assert.False(t, turn.TryLock())
				time.Sleep(time.Second)
			})
		}
		writers.Wait()
		assert.Equal(t, 5*time.Second, time.Since(began))
		assert.True(t, turn.TryLock())
	})
}
