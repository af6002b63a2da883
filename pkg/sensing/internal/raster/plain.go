package raster

import (
	"errors"
	"image"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// shortGap is the most unwanted bytes that are read through. Copying them costs about as much
	// as another system call would.
	shortGap = 16 << 10
	// bounceBytes is how much is read at a time where bands must be picked out. It stays in cache.
	bounceBytes = 256 << 10
	// maxVector is Linux's IOV_MAX.
	maxVector = 1024
)

// Plain is an uncompressed block, and where in its file it starts.
//
// It is read and not mapped: mapped pages would count as the daemon's memory, and on a board's
// 4 KiB pages take longer to fault in than to copy.
type Plain struct {
	Block
	File   *File
	Offset int64
}

// Verbatim returns the block that holds a whole image, if there is one with just the given bands.
func Verbatim(img Image, bands []int) *Plain {
	if img, ok := img.(interface{ Flat() (Plain, bool) }); ok {
		if p, ok := img.Flat(); ok && (&Window{Bands: bands, Pixel: p.pixel()}).matches(&p.Block) {
			return &p
		}
	}
	return nil
}

// Fill reads what a window wants of the block.
func (p Plain) Fill(w Window) error {
	if w.matches(&p.Block) {
		return p.Scatter(w)
	}
	r := w.Rect.Intersect(p.Rect)
	buf := Borrow()
	defer buf.Return()
	wanted, batch := r.Dx()*p.pixel(), 1
	if p.Stride-wanted <= shortGap {
		batch = max(bounceBytes/p.Stride, 1)
	}
	for y := r.Min.Y; y < r.Max.Y; y += batch {
		part := p.Block
		part.Rect = image.Rect(r.Min.X, y, r.Max.X, min(y+batch, r.Max.Y))
		data := buf.Sized((part.Rect.Dy()-1)*p.Stride + wanted)
		if err := p.File.ReadAt(data, p.Offset+int64(p.offset(r.Min.X, y))); err != nil {
			return err
		}
		w.Fill(part, data)
	}
	return nil
}

// Scatter reads straight into windows that want the block's bands as they are, and that lie side
// by side, from left to right. It goes through the file once for all of them.
func (p Plain) Scatter(windows ...Window) error {
	err := p.readRows(windows)
	if err != nil || !p.BigEndian {
		return err
	}
	return p.eachRow(windows, func(row []byte, _ int64) error {
		Swap(row, p.Sample.Size())
		return nil
	})
}

func (p *Plain) readRows(windows []Window) error {
	if p.File.fd < 0 {
		return p.eachRow(windows, p.File.ReadAt)
	}
	v := vector{fd: p.File.fd}
	if err := p.eachRow(windows, v.add); err != nil {
		return err
	}
	return v.flush()
}

// eachRow visits the windows' rows in the order of the file.
func (p *Plain) eachRow(windows []Window, visit func(row []byte, offset int64) error) error {
	rows := windows[0].Rect.Intersect(p.Rect)
	for y := rows.Min.Y; y < rows.Max.Y; y++ {
		for i := range windows {
			w := &windows[i]
			left, right := max(w.Rect.Min.X, p.Rect.Min.X), min(w.Rect.Max.X, p.Rect.Max.X)
			if err := visit(w.at(image.Pt(left, y))[:(right-left)*w.Pixel], p.Offset+int64(p.offset(left, y))); err != nil {
				return err
			}
		}
	}
	return nil
}

// vector gathers reads that follow closely in a file into one system call.
type vector struct {
	fd         int
	start, end int64
	n          int
	parts      [maxVector]unix.Iovec
}

// unwanted takes the gaps of all reads. Nothing reads it.
var unwanted [shortGap]byte

func (v *vector) add(dst []byte, offset int64) error {
	gap := offset - v.end
	if v.n == 0 || gap > shortGap || v.n+2 > maxVector {
		if err := v.flush(); err != nil {
			return err
		}
		v.start, gap = offset, 0
	}
	for _, part := range [][]byte{unwanted[:gap], dst} {
		if len(part) > 0 {
			v.parts[v.n].Base = &part[0]
			v.parts[v.n].SetLen(len(part))
			v.n++
		}
	}
	v.end = offset + int64(len(dst))
	return nil
}

func (v *vector) flush() error {
	for v.n > 0 {
		// unix.Preadv would allocate its own copy of the parts.
		read, _, errno := unix.Syscall6(unix.SYS_PREADV, uintptr(v.fd), uintptr(unsafe.Pointer(&v.parts)), uintptr(v.n),
			uintptr(v.start), uintptr(v.start>>32), 0)
		switch {
		case errors.Is(errno, unix.EINTR):
		case errno != 0:
			return os.NewSyscallError("preadv", errno)
		case int64(read) < v.end-v.start:
			return ErrTruncated
		default:
			v.n = 0
		}
	}
	return nil
}
