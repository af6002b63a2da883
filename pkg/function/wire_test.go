package function

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// raw builds a message as the protocol's page describes it.
func raw(header string, masks int, rest ...byte) []byte {
	message := binary.LittleEndian.AppendUint32(nil, uint32(len(header)))
	message = binary.LittleEndian.AppendUint32(message, uint32(masks))
	return append(append(message, header...), rest...)
}

var nonsense = map[string][]byte{
	"announces":         []byte("Traceback (most recent call last):"),
	"4 masks":           raw(`{"id":1}`, 4),
	"not a JSON object": raw(`null`, 0),
	"UTF-8":             raw("{\"id\":1,\"payload\":\"\xff\"}", 0),
	"bad header":        raw(`{"id":1,"payload":NaN}`, 0),
	"has id 2":          raw(`{"id":2}`, 0),
	"no mask 2":         raw(`{"id":1,"mask":2}`, 1, make([]byte, 20)...),
	"no mask -2":        raw(`{"id":1,"to":{"a":{"mask":-2}}}`, 0),
	"padding":           raw(`{"id":1,"mask":1}`, 1, bytes.Repeat([]byte{0xff}, 20)...),
	`output to "z"`:     raw(`{"id":1,"to":{"z":{}}}`, 0),
	"limit is 4096":     raw(`{"id":1,"payload":"`+strings.Repeat("x", MaxPayload)+`"}`, 0),
}

func TestNonsenseEndsTheConnection(t *testing.T) {
	for reason, message := range nonsense {
		t.Run(reason, func(t *testing.T) {
			d := newDaemon(t)
			socket := d.dial(t, `{"protocol":1}`)
			c := d.accept(t)
			go func() {
				_, _ = readHeader(socket, new(hello), 0)
				_, _, _ = readRequest(socket)
				_, _ = socket.Write(message)
			}()
			_, err := c.Call(t.Context(), small)
			require.ErrorContains(t, err, reason)
			assert.Equal(t, err, c.Err())
		})
	}
}

func TestUnknownFieldsAndSpacesAreIgnored(t *testing.T) {
	reply, err := readReply(bytes.NewReader(raw(` {"id": 1, "later": 1, "mask": 1, "payload": [1, 2]}`, 1, dots(3).Bits()...)), 1, small)
	require.NoError(t, err)
	assert.Equal(t, Reply{Output: Output{dots(3), json.RawMessage("[1,2]")}}, reply)
}

// Whatever the daemon accepts must be something that the SDK could have sent.
func FuzzReadReply(f *testing.F) {
	for _, message := range nonsense {
		f.Add(message)
	}
	f.Add(raw(`{"id":1,"error":"no"}`, 0))
	f.Add(raw(`{"id":1,"mask":-1,"to":{"a":{"mask":1,"payload":{"k":[1]}}}}`, 1, dots(3).Bits()...))
	f.Fuzz(func(t *testing.T, data []byte) {
		reply, err := readReply(bytes.NewReader(data), 1, small)
		if failure, ok := errors.AsType[*TileError](err); ok {
			require.LessOrEqual(t, len(failure.Reason), maxErrorText+len("..."))
		}
		if err != nil {
			return
		}
		message, err := encodeReply(1, small, reply)
		require.NoError(t, err)
		again, err := readReply(bytes.NewReader(slices.Concat(message...)), 1, small)
		require.NoError(t, err)
		for _, name := range small.Outputs {
			want, got := reply.For(name), again.For(name)
			require.Equal(t, want.Payload, got.Payload)
			require.True(t, want.Mask.Equal(got.Mask) || !want.Passes() && !got.Passes())
		}
	})
}
