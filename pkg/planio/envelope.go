package planio

import (
	"bytes"
	"compress/flate"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/secure-systems-lab/go-securesystemslib/dsse"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Why a file is refused. Errors from this package wrap one of these where it applies.
var (
	ErrMalformed   = errors.New("not a signed file, or damaged")
	ErrUnsigned    = errors.New("unsigned")
	ErrUntrusted   = errors.New("signed by a key that is not trusted")
	ErrAltered     = errors.New("changed since it was signed")
	ErrNewerFormat = errors.New("in a newer format")
)

// envelope is a DSSE envelope with its payload decoded.
type envelope struct {
	Type       string           `json:"type"`
	Signatures []dsse.Signature `json:"signatures"`
	payload    []byte
}

func (e *envelope) sign(keys []ed25519.PrivateKey) {
	for _, key := range keys {
		id := KeyID(key.Public().(ed25519.PublicKey))
		e.Signatures = slices.DeleteFunc(e.Signatures, func(s dsse.Signature) bool { return s.KeyID == id })
		sig := ed25519.Sign(key, dsse.PAE(e.Type, e.payload))
		e.Signatures = append(e.Signatures, dsse.Signature{KeyID: id, Sig: base64.StdEncoding.EncodeToString(sig)})
	}
}

func (e *envelope) verify(trusted []ed25519.PublicKey) error {
	if len(e.Signatures) == 0 {
		return fmt.Errorf("%w: sign it with 'orbitd sign'", ErrUnsigned)
	}
	signed := dsse.PAE(e.Type, e.payload)
	refusal := fmt.Errorf("%w (%.60q): sign it with a trusted key", ErrUntrusted, e.Signatures[0].KeyID)
	for _, key := range trusted {
		id := KeyID(key)
		for _, s := range e.Signatures {
			if s.KeyID != "" && s.KeyID != id {
				continue
			}
			if sig, err := decodeBase64(s.Sig); err == nil && ed25519.Verify(key, signed, sig) {
				return nil
			}
			if s.KeyID == id {
				refusal = fmt.Errorf("%w: the signature of key %s does not match", ErrAltered, id)
			}
		}
	}
	return refusal
}

func (e *envelope) marshal() ([]byte, error) {
	file, err := json.MarshalIndent(dsse.Envelope{
		PayloadType: e.Type,
		Payload:     base64.StdEncoding.EncodeToString(e.payload),
		Signatures:  append([]dsse.Signature{}, e.Signatures...), // [] and not null
	}, "", "  ")
	if err == nil && len(file) >= MaxFileBytes {
		return nil, errTooLarge
	}
	return append(file, '\n'), err
}

var errTooLarge = fmt.Errorf("larger than the limit of %d MiB", MaxFileBytes>>20)

// parseEnvelope is stricter than DSSE asks, so that no changed byte but white space goes unnoticed.
func parseEnvelope(file []byte) (*envelope, error) {
	if len(file) > MaxFileBytes {
		return nil, errTooLarge
	}
	file = asUTF8(file)
	if err := json.NewDecoder(bytes.NewReader(file)).Decode(new(json.RawMessage)); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it is cut short after %d bytes", ErrMalformed, len(file))
	}
	if !bytes.HasPrefix(bytes.TrimSpace(file), []byte("{")) {
		return nil, fmt.Errorf("%w: it is not JSON; if it is a mission, 'orbitd plan' makes the plan", ErrMalformed)
	}
	var (
		e          envelope
		payload    string
		signatures []json.RawMessage
	)
	err := exactFields(file, map[string]any{"payloadType": &e.Type, "payload": &payload, "signatures": &signatures})
	if errors.Is(err, errUnknownField) && bytes.Contains(file, []byte(`"pipelines"`)) {
		return nil, fmt.Errorf("%w: this is a bare plan or a report; use the file that 'orbitd plan -o' writes", ErrUnsigned)
	}
	if err == nil && len(signatures) > maxKeys {
		err = fmt.Errorf("more than %d signatures", maxKeys)
	}
	for _, raw := range signatures {
		var s dsse.Signature
		if err == nil {
			err = exactFields(raw, map[string]any{"keyid": &s.KeyID, "sig": &s.Sig})
		}
		e.Signatures = append(e.Signatures, s)
	}
	if err == nil {
		e.payload, err = decodeBase64(payload)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return &e, nil
}

var errUnknownField = errors.New("unknown field")

// exactFields decodes a JSON object without encoding/json's tolerance of case and extra fields.
func exactFields(object []byte, into map[string]any) error {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(object, &fields); err != nil {
		return err
	}
	for name, raw := range fields {
		if into[name] == nil {
			return fmt.Errorf("%w %.40q", errUnknownField, name)
		}
		if err := json.Unmarshal(raw, into[name]); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func decodeBase64(s string) ([]byte, error) {
	if strings.ContainsAny(s, "-_") {
		return base64.URLEncoding.Strict().DecodeString(s)
	}
	return base64.StdEncoding.Strict().DecodeString(s)
}

// asUTF8 undoes what an editor or a Windows shell may have done to a text file.
func asUTF8(text []byte) []byte {
	if plain, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text); err == nil {
		return plain
	}
	return text
}

// Countersign adds signatures to a plan or key change, keeping its payload byte for byte.
func Countersign(file []byte, keys ...ed25519.PrivateKey) ([]byte, error) {
	e, err := parseEnvelope(file)
	if err != nil {
		return nil, err
	}
	if e.Type == keyChangeType {
		err = e.decode(keyChangeType, new(KeyChange))
	} else {
		err = e.decode(planType, new(Plan))
	}
	if err != nil {
		return nil, err
	}
	if e.sign(keys); len(e.Signatures) > maxKeys {
		return nil, fmt.Errorf("more than %d signatures", maxKeys)
	}
	return e.marshal()
}

// Pack compresses a signed file for a slow link. It deflates the payload itself, which shrinks
// several times better than its base64.
func Pack(file []byte) ([]byte, error) {
	e, err := parseEnvelope(file)
	if err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.BestCompression) // fails only on a bad level
	err = json.NewEncoder(w).Encode(e)
	_, werr := w.Write(e.payload)
	err = errors.Join(err, werr, w.Close())
	return packed.Bytes(), err
}

// Unpack returns a file equivalent to the one given to Pack, with the same signatures.
func Unpack(packed []byte) ([]byte, error) {
	plain, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), MaxFileBytes))
	var e envelope
	if err == nil {
		var header []byte
		header, e.payload, _ = bytes.Cut(plain, []byte{'\n'})
		err = json.Unmarshal(header, &e)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return e.marshal()
}
