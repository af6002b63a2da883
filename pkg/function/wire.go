package function

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/orbitd/orbitd/pkg/mask"
)

// hello is the first message in each direction, and the same in every version of the protocol.
type hello struct {
	Protocol int    `json:"protocol"`
	Error    string `json:"error,omitempty"`
}

type requestHeader struct {
	ID      uint32        `json:"id"`
	Frame   int64         `json:"frame"`
	Tile    int           `json:"tile"`
	Offset  int64         `json:"offset"`
	Size    int           `json:"size"`
	Bands   int           `json:"bands"`
	Sample  string        `json:"sample"`
	Cores   float64       `json:"cores"`
	Valid   maskRef       `json:"valid"`
	Inputs  []inputHeader `json:"inputs,omitempty"`
	Outputs []string      `json:"outputs,omitempty"`
}

type inputHeader struct {
	From string `json:"from"`
	outputHeader
}

type outputHeader struct {
	Mask    maskRef         `json:"mask,omitempty"`
	Payload json.RawMessage `json:"payload,omitempty"`
}

type replyHeader struct {
	ID    uint32  `json:"id"`
	Error *string `json:"error,omitempty"`
	outputHeader
	To map[string]outputHeader `json:"to,omitempty"`
}

// pixelBytes returns the length of a tile's pixels, once its shape is known to be possible.
func pixelBytes(size, bands int, sample string) (int64, error) {
	if size < 1 || size > maxTileSize || bands < 1 || bands > maxBands || sampleBytes[sample] == 0 {
		return 0, fmt.Errorf("a tile cannot have %d pixels a side and %d bands of %q", size, bands, sample)
	}
	return int64(size) * int64(size) * int64(bands) * int64(sampleBytes[sample]), nil
}

func encodeRequest(id uint32, req Request) (net.Buffers, error) {
	_, err := pixelBytes(req.Size, req.Bands, req.Sample)
	if err != nil {
		return nil, err
	}
	h := requestHeader{
		ID: id, Frame: req.Frame, Tile: req.Tile, Offset: req.Offset, Size: req.Size, Bands: req.Bands,
		Sample: req.Sample, Cores: req.Cores, Valid: allPixels, Outputs: req.Outputs,
	}
	a := attachments{size: req.Size}
	if req.Valid != nil {
		if h.Valid, err = a.add(req.Valid); err != nil {
			return nil, err
		}
	}
	for _, in := range req.Inputs {
		out, err := a.addOutput(Output{in.Mask, in.Payload})
		if err != nil {
			return nil, fmt.Errorf("input from %q: %w", in.From, err)
		}
		h.Inputs = append(h.Inputs, inputHeader{in.From, out})
	}
	return encodeMessage(h, a.masks...)
}

func readRequest(r io.Reader) (id uint32, req Request, err error) {
	var h requestHeader
	count, err := readHeader(r, &h, maxMasks)
	if err != nil {
		return 0, req, err
	}
	if _, err := pixelBytes(h.Size, h.Bands, h.Sample); err != nil {
		return 0, req, err
	}
	a := attachments{size: h.Size}
	if err := a.read(r, count); err != nil {
		return 0, req, err
	}
	req = Request{
		Frame: h.Frame, Tile: h.Tile, Offset: h.Offset, Size: h.Size, Bands: h.Bands,
		Sample: h.Sample, Cores: h.Cores, Outputs: h.Outputs,
	}
	get := func(ref maskRef) (*mask.Mask, error) {
		if ref == noPixels {
			return mask.New(h.Size, h.Size), nil
		}
		return a.get(ref)
	}
	if h.Valid != allPixels {
		if req.Valid, err = get(h.Valid); err != nil {
			return 0, req, err
		}
	}
	for _, in := range h.Inputs {
		m, err := get(in.Mask)
		if err != nil {
			return 0, req, err
		}
		req.Inputs = append(req.Inputs, Input{in.From, m, in.Payload})
	}
	return h.ID, req, nil
}

// encodeReply refuses whatever the daemon would, so that a slip costs a tile and not a restart.
func encodeReply(id uint32, req Request, reply Reply) (_ net.Buffers, err error) {
	h, a := replyHeader{ID: id}, attachments{size: req.Size}
	if h.outputHeader, err = a.addOutput(reply.Output); err != nil {
		return nil, err
	}
	if h.To, err = convertEdges(reply.To, req.Outputs, a.addOutput); err != nil {
		return nil, err
	}
	return encodeMessage(h, a.masks...)
}

func encodeFailure(id uint32, failure error) (net.Buffers, error) {
	reason := shorten(failure.Error())
	return encodeMessage(replyHeader{ID: id, Error: &reason})
}

// readReply reads and checks the answer to a request. Nothing that it reads is trusted.
func readReply(r io.Reader, id uint32, req Request) (reply Reply, err error) {
	var h replyHeader
	count, err := readHeader(r, &h, 1+len(req.Outputs))
	if err != nil {
		return Reply{}, err
	}
	if h.ID != id {
		return Reply{}, fmt.Errorf("the reply has id %d, but the request had %d", h.ID, id)
	}
	a := attachments{size: req.Size}
	if err := a.read(r, count); err != nil {
		return Reply{}, err
	}
	if h.Error != nil {
		return Reply{}, &TileError{cmp.Or(shorten(*h.Error), "it gave no reason")}
	}
	if reply.Output, err = a.getOutput(h.outputHeader); err != nil {
		return Reply{}, err
	}
	if reply.To, err = convertEdges(h.To, req.Outputs, a.getOutput); err != nil {
		return Reply{}, err
	}
	return reply, nil
}

func convertEdges[A, B any](edges map[string]A, downstream []string, convert func(A) (B, error)) (map[string]B, error) {
	if len(edges) == 0 {
		return nil, nil
	}
	converted := map[string]B{}
	for name, edge := range edges {
		if !slices.Contains(downstream, name) {
			return nil, fmt.Errorf("the reply has an output to %q, but the functions downstream are %q", shorten(name), downstream)
		}
		var err error
		if converted[name], err = convert(edge); err != nil {
			return nil, fmt.Errorf("output to %q: %w", name, err)
		}
	}
	return converted, nil
}

func (a *attachments) addOutput(out Output) (h outputHeader, err error) {
	if h.Mask, err = a.add(out.Mask); err != nil {
		return h, err
	}
	h.Payload, err = compactPayload(out.Payload)
	return h, err
}

func (a *attachments) getOutput(h outputHeader) (out Output, err error) {
	if out.Mask, err = a.get(h.Mask); err != nil {
		return out, err
	}
	out.Payload, err = compactPayload(h.Payload)
	return out, err
}

// compactPayload checks a payload and removes its spaces, which would cost bytes on the link.
func compactPayload(payload json.RawMessage) (json.RawMessage, error) {
	if len(payload) == 0 {
		return nil, nil
	}
	var buf bytes.Buffer
	switch err := json.Compact(&buf, payload); {
	case err != nil:
		return nil, fmt.Errorf("the payload is not JSON: %w", err)
	case !utf8.Valid(buf.Bytes()):
		return nil, errors.New("the payload is not UTF-8")
	case buf.Len() > MaxPayload:
		return nil, fmt.Errorf("the payload has %d bytes, and the limit is %d", buf.Len(), MaxPayload)
	case buf.String() == "null":
		return nil, nil
	}
	return buf.Bytes(), nil
}

func shorten(text string) string {
	if len(text) > maxErrorText {
		return strings.ToValidUTF8(text[:maxErrorText], "") + "..."
	}
	return text
}
