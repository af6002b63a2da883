package isl

import "time"

// The limits that callers meet.
const (
	maxBodyBytes       = 4 << 20  // of one message
	maxHops            = 1 << 12  // that one message may make
	maxCallBytes       = 24 << 20 // of an operator's request, and of its answer
	defaultOutboxBytes = 64 << 20
	minOutboxBytes     = 4 << 10
)

// The outbox.
const (
	messageCharge = 48 // bytes that a message takes beyond its body
	maxTTL        = 10 * 365 * 24 * time.Hour
	sweepEvery    = time.Second // while there is a backlog
)

// Batches.
const (
	maxBatchBytes   = 128 << 10
	maxPieces       = 2048
	minBatchPackets = 2           // with one, headers take a sixth of the link
	batchTime       = time.Second // how long a batch should hold the link, and so delay Control
	maxFlights      = 2           // batches awaiting acknowledgement
	lingerBytes     = 750         // batches that are not full start this many bytes' time apart
	maxSessions     = 8           // runs of a neighbour's daemon whose replays are recognised
)

// Packets, as Ethernet carries them.
const (
	packetPayload  = 1448
	packetOverhead = 14 + 20 + 32 // Ethernet, IP, and TCP with time stamps
	batchOverhead  = 22 + 18      // TLS and NATS
	burstTime      = 50 * time.Millisecond
)

// Timers. Those that wait on the link are lengthened by its rate.
const (
	slowestRate  = 5000 // bits a second, assumed until the rate is known
	basePatience = 10 * time.Second
	heartbeat    = 6 * time.Minute // of silence in both directions
	minBackoff   = 100 * time.Millisecond
	maxHold      = 2 * time.Second  // before offering a refused message again
	maxRedial    = 10 * time.Second // with a backlog
	idleRedial   = 2 * time.Minute  // without one
	greetingTime = 2 * time.Minute  // for the handshakes of TLS and NATS
	callPatience = 5 * time.Minute  // for the next piece of a call
)

// The server.
const (
	maxConnections   = 128
	maxSubscriptions = 8       // of one connection
	maxPayloadBytes  = 1 << 20 // beyond this the connection is closed, unread
	maxQueuedBytes   = 8 << 20 // for one reader
	maxCalls         = 64
	maxRequestBytes  = 2 * maxCallBytes // of all calls together
	maxMethodBytes   = 256
	callPieceBytes   = 64 << 10
)
