package function

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"unicode/utf8"

	"github.com/orbitd/orbitd/pkg/mask"
)

// A message is two little-endian 32-bit numbers, the length of its JSON header and how many masks
// follow that; then the header; then the masks, packed as in package mask.
const prefixBytes = 8

// maskRef stands for a mask in a header: 1 for the first that follows, and so on.
type maskRef int

const (
	noPixels  maskRef = 0
	allPixels maskRef = -1
)

// attachments are the masks of one message, which all have the tile's size.
type attachments struct {
	size  int
	masks []*mask.Mask
}

func (a *attachments) add(m *mask.Mask) (maskRef, error) {
	switch {
	case m == nil:
		return noPixels, nil
	case m.Width() != a.size || m.Height() != a.size:
		return 0, fmt.Errorf("the mask is %d x %d, but the tile is %d x %d", m.Width(), m.Height(), a.size, a.size)
	case m.Empty():
		return noPixels, nil
	case m.IsFull():
		return allPixels, nil
	}
	a.masks = append(a.masks, m)
	return maskRef(len(a.masks)), nil
}

// get returns nil for noPixels.
func (a *attachments) get(ref maskRef) (*mask.Mask, error) {
	switch {
	case ref == noPixels:
		return nil, nil
	case ref == allPixels:
		return mask.Full(a.size, a.size), nil
	case ref < 0 || int(ref) > len(a.masks):
		return nil, fmt.Errorf("there is no mask %d: the message has %d", ref, len(a.masks))
	}
	return a.masks[ref-1], nil
}

func (a *attachments) read(r io.Reader, count int) error {
	for range count {
		packed := make([]byte, (a.size+7)/8*a.size)
		if _, err := io.ReadFull(r, packed); err != nil {
			return err
		}
		m, err := mask.FromBits(a.size, a.size, packed)
		if err != nil {
			return err
		}
		a.masks = append(a.masks, m)
	}
	return nil
}

func encodeMessage(header any, masks ...*mask.Mask) (net.Buffers, error) {
	buf := bytes.NewBuffer(make([]byte, prefixBytes, 256))
	enc := json.NewEncoder(buf)
	enc.SetEscapeHTML(false) // or a payload would grow past its limit on the way
	if err := enc.Encode(header); err != nil {
		return nil, err
	}
	head := buf.Bytes()
	if n := len(head) - prefixBytes; n > maxHeader || len(masks) > maxMasks {
		return nil, fmt.Errorf("a message of %d bytes and %d masks is over the limits of %d and %d", n, len(masks), maxHeader, maxMasks)
	}
	binary.LittleEndian.PutUint32(head, uint32(len(head)-prefixBytes))
	binary.LittleEndian.PutUint32(head[4:], uint32(len(masks)))
	message := net.Buffers{head}
	for _, m := range masks {
		message = append(message, m.Bits())
	}
	return message, nil
}

// readHeader reads a message up to its masks, and returns how many of those follow.
func readHeader(r io.Reader, header any, maskLimit int) (masks int, err error) {
	var prefix [prefixBytes]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return 0, err
	}
	length, count := binary.LittleEndian.Uint32(prefix[:]), binary.LittleEndian.Uint32(prefix[4:])
	if length > maxHeader || count > uint32(maskLimit) {
		return 0, fmt.Errorf("a message starting %q announces %d bytes and %d masks; the limits are %d and %d",
			prefix[:], length, count, maxHeader, maskLimit)
	}
	text := make([]byte, length)
	if _, err := io.ReadFull(r, text); err != nil {
		return 0, err
	}
	if !utf8.Valid(text) || !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return 0, errors.New("the header is not a JSON object in UTF-8")
	}
	if err := json.Unmarshal(text, header); err != nil {
		return 0, fmt.Errorf("bad header: %w", err)
	}
	return int(count), nil
}
