package durable

import "sync"

// Mutex lets writers take turns at a disk, and so may be held across I/O. The zero value is unlocked.
//
// A sync.Mutex would do the same in flight. But under testing/synctest, time stands still while a
// goroutine waits for one, so a holder that waits for a slow disk would never wake.
type Mutex struct {
	mu       sync.Mutex
	unlocked sync.Cond
	held     bool
}

// Lock waits for its turn.
func (m *Mutex) Lock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.unlocked.L == nil {
		m.unlocked.L = &m.mu
	}
	for m.held {
		m.unlocked.Wait()
	}
	m.held = true
}

// TryLock takes the turn only if it is free, and reports whether it was.
func (m *Mutex) TryLock() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	free := !m.held
	m.held = true
	return free
}

// Unlock ends a turn.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.held = false
	m.unlocked.Signal()
}
