package wire

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"io"
	"sync"

	"github.com/orbitd/orbitd/internal/api"
	"github.com/orbitd/orbitd/pkg/planio"
)

// File is a signed plan or key change on its way along the line.
type File struct {
	// Serial is unverified, and serves only to say which file was refused.
	Serial uint64
	// From is the frame at which the line takes up a plan that reached it after its first.
	From int64
	// Trial is the ticket of a dry run, and empty for the real thing.
	Trial  string
	Packed []byte
}

func (m File) encode(w *writer) {
	w.count(kindFile)
	w.uint(m.Serial)
	w.uint(uint64(m.From))
	w.string(m.Trial)
	w.raw(m.Packed)
}

func decodeFile(r *reader) File { return File{r.uint(), r.frame(), r.string(), r.raw(len(r.data))} }

// Poll asks every satellite from here to the end of the line for its report.
type Poll struct{}

func (Poll) encode(w *writer) { w.count(kindPoll) }

// Report is a satellite's report on itself.
type Report struct {
	// Relayed is how many satellites have passed it on.
	Relayed int
	// Hello says that its daemon has just started and knows nothing of the others.
	Hello     bool
	Satellite api.Satellite
}

// reportWords primes Deflate, which more than halves a report. It is part of the protocol.
const reportWords = `"rollbacks":[{"serial":,"satellite":"","reason":"","fallback":"refused":{"trial":{"ticket":"` +
	`"state":"acceptable"rolled_back"finished"superseded"staged","key_serial":"health":[{"code":"no_plan","message":"` +
	`"board":{"power_watts":,"temperature_celsius":,"gpu_load":,"gpu_clock_hz":,"throttled":false}` +
	`{"name":"sat-","reported":"20Z","serial_floor":,"plans":[{"serial":,"state":"active","frame":,"warm":true}],"frame":` +
	`,"tiles":{"captured":,"completed":,"filtered":,"failed":0,"expired":0,"shed":0},` +
	`"edges":[{"from":"","to":"","tiles_in":,"tiles_passed":,"mean_bytes":}]`

// packers spares each report a compressor of its own, which takes nearly a megabyte.
var packers = sync.Pool{New: func() any {
	z, _ := flate.NewWriterDict(nil, flate.BestCompression, []byte(reportWords)) // the level is valid
	return z
}}

func (m Report) encode(w *writer) {
	w.count(kindReport)
	w.flagged(m.Relayed, m.Hello)
	// Nothing here can fail: the buffer grows, and a report is plain data.
	var packed bytes.Buffer
	z := packers.Get().(*flate.Writer)
	defer packers.Put(z)
	z.Reset(&packed)
	_ = json.NewEncoder(z).Encode(m.Satellite)
	_ = z.Close()
	w.raw(packed.Bytes())
}

func decodeReport(r *reader) (m Report) {
	m.Relayed, m.Hello = r.flagged(planio.MaxSatellites)
	z := flate.NewReaderDict(bytes.NewReader(r.raw(len(r.data))), []byte(reportWords))
	err := json.NewDecoder(io.LimitReader(z, maxReportBytes)).Decode(&m.Satellite)
	if err == nil {
		err = planio.CheckName(m.Satellite.Name)
	}
	if err != nil {
		r.fail("report: %v", err)
	}
	return m
}
