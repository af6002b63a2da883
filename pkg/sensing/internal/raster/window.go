package raster

import (
	"image"
	"slices"
	"sync"
)

// Window is a part of an image and the memory that it is read into.
type Window struct {
	Rect  image.Rectangle
	Bands []int  // the bands wanted, from 0, in the order wanted
	Pix   []byte // starts at the first sample of Rect.Min
	// Pixel and Stride are the bytes in Pix from one pixel, and from one row, to the next.
	Pixel, Stride int
}

// Packed returns a window with no gaps, in memory from buf.
func Packed(r image.Rectangle, bands []int, s Sample, buf *Buffer) Window {
	pixel := len(bands) * s.Size()
	return Window{Rect: r, Bands: bands, Pix: buf.Sized(r.Dx() * r.Dy() * pixel), Pixel: pixel, Stride: r.Dx() * pixel}
}

// Row returns row y of a window whose pixels have no gaps between them.
func (w *Window) Row(y int) []byte { return w.Pix[(y-w.Rect.Min.Y)*w.Stride:][:w.Rect.Dx()*w.Pixel] }

// Part returns a window onto some of the same memory.
func (w *Window) Part(r image.Rectangle) Window {
	part := *w
	part.Rect, part.Pix = r, w.at(r.Min)
	return part
}

// Extend fills a rim of up to one pixel around a part of the window, by repeating the part's edges.
func (w *Window) Extend(part image.Rectangle) {
	for y := part.Min.Y; y < part.Max.Y; y++ {
		row := w.Row(y)
		if w.Rect.Min.X < part.Min.X {
			copy(row[:w.Pixel], row[w.Pixel:])
		}
		if w.Rect.Max.X > part.Max.X {
			copy(row[len(row)-w.Pixel:], row[len(row)-2*w.Pixel:])
		}
	}
	if w.Rect.Min.Y < part.Min.Y {
		copy(w.Row(w.Rect.Min.Y), w.Row(part.Min.Y))
	}
	if w.Rect.Max.Y > part.Max.Y {
		copy(w.Row(part.Max.Y), w.Row(part.Max.Y-1))
	}
}

// Block is a rectangle of an image that is stored in one piece, with some adjacent bands interleaved.
type Block struct {
	Rect             image.Rectangle
	FirstBand, Bands int
	Sample           Sample
	BigEndian        bool
	Stride           int // bytes from one row to the next
}

func (b *Block) pixel() int { return b.Bands * b.Sample.Size() }

// offset returns where in the block's bytes a pixel is.
func (b *Block) offset(x, y int) int {
	return (y-b.Rect.Min.Y)*b.Stride + (x-b.Rect.Min.X)*b.pixel()
}

// at returns the window's memory from a pixel on.
func (w *Window) at(p image.Point) []byte {
	return w.Pix[(p.Y-w.Rect.Min.Y)*w.Stride+(p.X-w.Rect.Min.X)*w.Pixel:]
}

// matches reports whether the window wants a block's bands just as they are.
func (w *Window) matches(b *Block) bool {
	if len(w.Bands) != b.Bands || w.Pixel != b.pixel() {
		return false
	}
	for i, band := range w.Bands {
		if band != b.FirstBand+i {
			return false
		}
	}
	return true
}

// Fill copies what the window wants of a block from the block's bytes.
func (w *Window) Fill(b Block, data []byte) {
	r := w.Rect.Intersect(b.Rect)
	if r.Empty() {
		return
	}
	src := data[b.offset(r.Min.X, r.Min.Y):]
	dst := w.at(r.Min)
	size, pixel, n := b.Sample.Size(), b.pixel(), r.Dx()
	if w.matches(&b) {
		for y := range r.Dy() {
			row := dst[y*w.Stride:][:n*pixel]
			copy(row, src[y*b.Stride:])
			if b.BigEndian {
				Swap(row, size)
			}
		}
		return
	}
	for y := range r.Dy() {
		for i, band := range w.Bands {
			if band -= b.FirstBand; band >= 0 && band < b.Bands {
				gather(dst[y*w.Stride+i*size:], w.Pixel, src[y*b.Stride+band*size:], pixel, n, size, b.BigEndian)
			}
		}
	}
}

// gather copies n samples that lie the given steps apart.
func gather(dst []byte, dstStep int, src []byte, srcStep, n, size int, swap bool) {
	switch {
	case size == 1:
		for i := range n {
			dst[i*dstStep] = src[i*srcStep]
		}
	case size == 2 && !swap:
		for i := range n {
			*(*[2]byte)(dst[i*dstStep:]) = [2]byte(src[i*srcStep:])
		}
	default:
		for i := range n {
			sample := dst[i*dstStep:][:size]
			copy(sample, src[i*srcStep:])
			if swap {
				Swap(sample, size)
			}
		}
	}
}

// Buffer is memory that is used again and again.
type Buffer []byte

// Sized returns n bytes, holding anything.
func (b *Buffer) Sized(n int) []byte {
	*b = slices.Grow((*b)[:0], n)[:n]
	return *b
}

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// Borrow returns a buffer to use until its Return.
func Borrow() *Buffer { return buffers.Get().(*Buffer) }

// Return gives a borrowed buffer back.
func (b *Buffer) Return() { buffers.Put(b) }
