package archive

import (
	"bytes"
	"encoding/json"

	"github.com/klauspost/compress/s2"

	"github.com/orbitd/orbitd/internal/record"
	"github.com/orbitd/orbitd/pkg/durable"
)

// ReportBytes is the usual limit. It holds over a day of frames at the paper's load.
const ReportBytes = 64 << 20

// Report is a frame's report and its mark.
type Report struct {
	Mark record.Mark
	record.FrameReport
}

// Reports keeps the newest frame reports. A record is the mark's JSON, a newline, and the
// report's JSON compressed with Snappy, so that marks can be read without their reports.
type Reports struct {
	log   *durable.Log
	limit int64
}

// OpenReports opens the store in a directory.
func OpenReports(fsys durable.FS, dir string, limit int64) (*Reports, error) {
	log, err := durable.OpenLog(fsys, dir, limit/segmentsPerStore)
	if err != nil {
		return nil, err
	}
	return &Reports{log, limit}, nil
}

// Close closes the store.
func (s *Reports) Close() error { return s.log.Close() }

// Add stores reports, and forgets the oldest if it must.
func (s *Reports) Add(reports []Report) error {
	records := make([][]byte, len(reports))
	for i, r := range reports {
		mark, err := json.Marshal(r.Mark)
		if err != nil {
			return err
		}
		report, err := json.Marshal(r.FrameReport)
		if err != nil {
			return err
		}
		records[i] = append(append(mark, '\n'), s2.EncodeSnappy(nil, report)...)
	}
	if err := shrink(s.log, s.limit, s.log.Next()); err != nil {
		return err
	}
	_, err := s.log.Append(records...)
	return err
}

// Marks returns the marks of the last n reports.
func (s *Reports) Marks(n int) (marks []record.Mark, err error) {
	err = tail(s.log, uint64(n), func(data []byte) {
		var m record.Mark
		if line, _, _ := bytes.Cut(data, []byte{'\n'}); json.Unmarshal(line, &m) == nil {
			marks = append(marks, m)
		}
	})
	return marks, err
}

// Page returns some reports after a cursor, in the order their frames were finished.
func (s *Reports) Page(after string) (Page[record.FrameReport], error) {
	return readPage(s.log, after, func(data []byte) (r record.FrameReport, ok bool) {
		_, packed, _ := bytes.Cut(data, []byte{'\n'})
		report, err := s2.Decode(nil, packed)
		return r, err == nil && json.Unmarshal(report, &r) == nil
	})
}

// Damaged returns how many records were found damaged.
func (s *Reports) Damaged() int { return s.log.Damaged() }
