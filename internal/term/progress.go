package term

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	xterm "golang.org/x/term"
)

const (
	redrawEvery = 100 * time.Millisecond
	barWidth    = 24
	// logEvery is how often a log hears of a step that is still going.
	logEvery = 3 * time.Second
)

var spinner = []rune("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏")

// Style colours text, or leaves it alone. Its zero value is plain.
type Style struct{ Colour bool }

// StyleFor returns the style that suits a writer, honouring $NO_COLOR.
func StyleFor(w io.Writer) Style {
	_, _, ok := Size(w)
	return Style{ok && os.Getenv("NO_COLOR") == ""}
}

// Size returns the size of the terminal behind a writer, if there is one that can redraw.
func Size(w io.Writer) (columns, rows int, ok bool) {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0, 0, false
	}
	columns, rows, err := xterm.GetSize(int(f.Fd()))
	return columns, rows, err == nil && columns > 0
}

func (s Style) paint(code, text string) string {
	if !s.Colour {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

// Bold marks a heading.
func (s Style) Bold(text string) string { return s.paint("1", text) }

// Dim marks an aside.
func (s Style) Dim(text string) string { return s.paint("2", text) }

// Progress shows one step at a time. It is safe for concurrent use, and a nil one shows nothing.
type Progress struct {
	w     io.Writer
	style Style
	live  bool

	mu      sync.Mutex
	step    string // empty between steps
	details []string
	began   time.Time
	logged  time.Time
	drawn   int // lines that the next drawing replaces
	redraw  *time.Timer
}

// NewProgress returns a display on w. Close it before anything else writes to the same terminal.
func NewProgress(w io.Writer) *Progress {
	_, _, live := Size(w)
	return &Progress{w: w, style: StyleFor(w), live: live}
}

func (d *Progress) change(f func()) {
	if d == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.drawn > 0 {
		fmt.Fprintf(d.w, "\r\x1b[%dA\x1b[J", d.drawn)
		d.drawn = 0
	}
	f()
	if d.live && d.step != "" {
		d.draw()
	}
}

func (d *Progress) draw() {
	columns, rows, _ := Size(d.w)
	// A line that wrapped or scrolled away could not be taken back.
	fit := func(line string, room int) string { r := []rune(line); return string(r[:max(0, min(len(r), room))]) }
	turn := spinner[int(time.Since(d.began)/redrawEvery)%len(spinner)]
	lines := []string{"  " + d.style.paint("36", string(turn)) + " " + fit(d.step, columns-5)}
	for _, detail := range d.details[:max(0, min(len(d.details), rows-3))] {
		lines = append(lines, "      "+d.style.Dim(fit(detail, columns-7)))
	}
	fmt.Fprint(d.w, strings.Join(lines, "\n")+"\n")
	d.drawn = len(lines)
	if d.redraw == nil {
		d.redraw = time.AfterFunc(redrawEvery, func() { d.change(func() {}) })
	}
	d.redraw.Reset(redrawEvery)
}

// Title starts a new list of steps.
func (d *Progress) Title(format string, args ...any) {
	d.change(func() { fmt.Fprintln(d.w, d.style.Bold(fmt.Sprintf(format, args...))) })
}

// Start begins a step, which a log hears of when it is done.
func (d *Progress) Start(format string, args ...any) {
	d.change(func() {
		d.step, d.details, d.began, d.logged = fmt.Sprintf(format, args...), nil, time.Now(), time.Now()
	})
}

// Update says how far the step has come, from 0 to 1. Only a terminal shows the details.
func (d *Progress) Update(share float64, text string, details ...string) {
	d.change(func() {
		share = min(max(share, 0), 1)
		full := int(share * barWidth)
		d.step, d.details = strings.Repeat("━", full)+strings.Repeat("┄", barWidth-full)+" "+text, details
		// A long step is told ever more rarely.
		if !d.live && time.Since(d.logged) >= max(logEvery, time.Since(d.began)/8) {
			d.logged = time.Now()
			fmt.Fprintf(d.w, "    %3.0f%%  %s\n", 100*share, text)
		}
	})
}

// Done ends the step with what came of it.
func (d *Progress) Done(format string, args ...any) {
	d.change(func() {
		took := d.style.Dim(fmt.Sprintf("(%.1f s)", time.Since(d.began).Seconds()))
		fmt.Fprintf(d.w, "  %s %s %s\n", d.style.paint("32", "✓"), fmt.Sprintf(format, args...), took)
		d.step = ""
	})
}

// Warn tells of something that did not stop the work.
func (d *Progress) Warn(format string, args ...any) {
	d.change(func() { fmt.Fprintf(d.w, "  %s %s\n", d.style.paint("33", "!"), fmt.Sprintf(format, args...)) })
}

// Close takes an unfinished step off the terminal.
func (d *Progress) Close() { d.change(func() { d.step = "" }) }
