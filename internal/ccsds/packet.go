// Package ccsds carries one message up, and its answer down, as CCSDS Space Packets (133.0-B-2)
// over UDP. It is for ground stations that have only a TT&C channel.
//
// The ground drives everything: it sends pieces, and polls for what is missing and then for the
// answer. The satellite speaks only in reply to a poll, and never with more bytes than the poll
// had. Nothing here is authenticated, so the message must be signed.
package ccsds

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/orbitd/orbitd/pkg/planio"
)

// The limits.
const (
	maxMessageBytes = planio.MaxFileBytes
	maxAnswerBytes  = 1 << 20

	pieceBytes     = 960 // so that a packet fits one telecommand transfer frame
	maxPacketBytes = 1017
	maxPackedBytes = maxMessageBytes + maxMessageBytes/1000 // DEFLATE can add a little
	maxUploads     = 8                                      // together, they have at most maxPackedBytes
	maxAnswers     = 4
	firstWindow    = 4 // pieces between polls
	maxWindow      = 64
	roundTime      = 15 * time.Second      // the window stops growing when a round takes this long
	minWait        = 20 * time.Millisecond // for a reply, before polling again
	firstWait      = 500 * time.Millisecond
	maxWait        = 5 * time.Second
	maxSilence     = 2 * time.Minute
)

const (
	apid = 0x0B1

	primaryBytes = 6
	crcBytes     = 2
	telecommand  = 1 << 12
	unsegmented  = 0b11 << 14 // each packet stands alone, since segments may not be reordered
	countModulus = 1 << 14
)

// A packet's data field is a kind, that kind's fixed fields, any data, and a CRC.
type kind byte

const (
	kindPiece  kind = 1 + iota // up
	kindPoll                   // up
	kindReport                 // down
)

func (k kind) identification() uint16 {
	if k == kindReport {
		return apid
	}
	return telecommand | apid
}

// upload names a compressed message by its content, so that a later pass can continue it.
type upload struct {
	Digest [16]byte // the start of its SHA-256
	Bytes  uint32
}

func nameOf(packed []byte) upload {
	sum := sha256.Sum256(packed)
	return upload{[16]byte(sum[:16]), uint32(len(packed))}
}

func (u upload) valid() bool { return u.Bytes > 0 && u.Bytes <= maxPackedBytes }
func (u upload) pieces() int { return (int(u.Bytes) + pieceBytes - 1) / pieceBytes }

type piece struct {
	Upload upload
	Index  uint32
}

// poll asks how an upload stands. Its data is padding, which buys a longer report.
type poll struct {
	Upload  upload
	Attempt uint64 // random; a message is handled once for each attempt
	Number  uint32 // comes back in the report
	Offset  uint32 // of the part of the answer that is wanted
}

type state byte

const (
	receiving state = 1 + iota // Number is the first missing piece; the data has a bit, set if missing, for each from there
	working                    // the message is whole, and there is no answer yet
	answered                   // Number is the length of the compressed answer; the data is the part asked for
	failed                     // as answered, but the answer is the text of an error
)

type report struct {
	Attempt uint64
	Poll    uint32
	State   state
	Number  uint32
}

// framer numbers the packets of one direction.
type framer struct{ count uint16 }

func (f *framer) frame(k kind, fields any, data []byte) []byte {
	b := binary.BigEndian.AppendUint16(nil, k.identification())
	b = binary.BigEndian.AppendUint16(b, unsegmented|f.count)
	f.count = (f.count + 1) % countModulus
	b = binary.BigEndian.AppendUint16(b, uint16(overhead(fields)+len(data)-primaryBytes-1))
	b, err := binary.Append(append(b, byte(k)), binary.BigEndian, fields)
	if err != nil {
		panic(err) // the fields are not of a fixed size
	}
	b = append(b, data...)
	return binary.BigEndian.AppendUint16(b, crc16(b))
}

// overhead is the length of a packet with the given fields and no data.
func overhead(fields any) int { return primaryBytes + 1 + binary.Size(fields) + crcBytes }

// parse fills in fields and returns the data, if b is a sound packet of the given kind.
func parse(b []byte, k kind, fields any) (data []byte, ok bool) {
	if len(b) < overhead(fields) || len(b) > maxPacketBytes || kind(b[primaryBytes]) != k ||
		binary.BigEndian.Uint16(b) != k.identification() || binary.BigEndian.Uint16(b[2:])&unsegmented != unsegmented ||
		int(binary.BigEndian.Uint16(b[4:])) != len(b)-primaryBytes-1 || crc16(b) != 0 {
		return nil, false
	}
	b = b[primaryBytes+1 : len(b)-crcBytes]
	n, err := binary.Decode(b, binary.BigEndian, fields)
	return b[n:], err == nil
}

// crc16 is the CRC-16/CCITT-FALSE that space packets customarily end with. Over a whole, sound
// packet it is zero.
func crc16(b []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, c := range b {
		x := crc>>8 ^ uint16(c)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return crc
}

func pack(data []byte) []byte {
	var b bytes.Buffer
	w, _ := flate.NewWriter(&b, flate.BestCompression) // neither a valid level nor a Buffer can fail
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}

func unpack(packed io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(flate.NewReader(packed), int64(limit)+1))
	if err != nil {
		return nil, fmt.Errorf("it does not decompress: %w", err)
	}
	if len(data) > limit {
		return nil, fmt.Errorf("it decompresses to more than the limit of %d bytes", limit)
	}
	return data, nil
}
