package engine

import "time"

const (
	// maxOpenFrames bounds the frames in hand. One more ends the oldest's wait for cues or,
	// if all have work to do, sheds the oldest.
	maxOpenFrames = 1024
	// maxQueued and maxQueuedBytes bound one instance's queue. Past either, its oldest tile is shed,
	// and a reserved cue only if nothing else is left.
	maxQueued      = 1 << 17
	maxQueuedBytes = 64 << 20
	// defaultMaxWait is how many deadlines a queue may fall behind, unless the plan says otherwise.
	defaultMaxWait = 4

	// maxInboxBytes bounds the messages that wait for their frame. Past it the link has to wait.
	maxInboxBytes = 32 << 20
	// unknownPlanWait is how long a message waits for a plan that has not arrived.
	unknownPlanWait = 10 * time.Minute
	// rememberedFrames is how many finished frames are known as such, so that messages for them
	// are dropped at once instead of waiting in the inbox.
	rememberedFrames = 2048

	// placeSlack is how far in time a file may be from the slot of the frame whose ground it shows. It
	// allows for elements that are 140 km out.
	placeSlack = 20 * time.Second

	// maxAttempts is how often a tile may crash or hang its function before it fails.
	maxAttempts = 3
	// hangFactor times a tile's expected time is a hang, unless Config.TileTimeout is longer.
	hangFactor = 20
	// maxReasonBytes keeps a function's error text from filling reports.
	maxReasonBytes = 200

	// maxOpenFiles bounds the frame files, and so the decoded blocks, held at once.
	maxOpenFiles = 3
	// sampleEvery is the share of masks that stay on board and are encoded just to be measured.
	sampleEvery = 16

	// messageBytes is where a message to another satellite is cut off and a new one begun.
	messageBytes = 32 << 10

	idleInterval = 250 * time.Millisecond
	minInterval  = 10 * time.Millisecond
	// worthSending is the bytes of link time that a commit waits for, to share its headers.
	worthSending = 300
	maxRetryWait = 2 * time.Second
)
