package planio

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
)

// The DSSE payload types. A signature covers the type, so neither can pass for the other.
const (
	planType      = "application/vnd.orbitd.plan+json"
	keyChangeType = "application/vnd.orbitd.keys+json"
)

// Sign returns the plan as a file: a DSSE envelope with a signature for each key, if any.
func Sign(p *Plan, keys ...ed25519.PrivateKey) ([]byte, error) { return seal(planType, p, keys) }

// Verify returns the plan in a file that one of the trusted keys has signed. It reads no clock,
// and looks at the payload only once the signature holds.
func Verify(file []byte, trusted ...ed25519.PublicKey) (*Plan, error) {
	p := new(Plan)
	if err := open(file, trusted, planType, p); err != nil {
		return nil, err
	}
	return p, nil
}

// ParseUnverified returns the plan in a file, whoever signed it.
func ParseUnverified(file []byte) (*Plan, error) {
	e, err := parseEnvelope(file)
	if err != nil {
		return nil, err
	}
	p := new(Plan)
	if err := e.decode(planType, p); err != nil {
		return nil, err
	}
	return p, nil
}

type payload interface{ Validate() error }

func seal(payloadType string, v payload, keys []ed25519.PrivateKey) ([]byte, error) {
	if err := v.Validate(); err != nil {
		return nil, err
	}
	body, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	e := envelope{Type: payloadType, payload: body}
	e.sign(keys)
	return e.marshal()
}

func open(file []byte, trusted []ed25519.PublicKey, payloadType string, v payload) error {
	e, err := parseEnvelope(file)
	if err != nil {
		return err
	}
	if err := e.verify(trusted); err != nil {
		return err
	}
	return e.decode(payloadType, v)
}

func (e *envelope) decode(payloadType string, v payload) error {
	if e.Type != payloadType {
		return fmt.Errorf("%w: its payload type is %.60q, not %q", ErrMalformed, e.Type, payloadType)
	}
	var header struct{ Format int }
	if err := json.Unmarshal(e.payload, &header); err != nil {
		return fmt.Errorf("%w: payload: %w", ErrMalformed, err)
	}
	newest := Format
	if payloadType == planType {
		newest = OrbitFormat
	}
	if header.Format > newest {
		return fmt.Errorf("%w (%d) than this orbitd reads (%d): upgrade it, or plan with its release",
			ErrNewerFormat, header.Format, newest)
	}
	// A satellite must not pass over an instruction that it does not know.
	dec := json.NewDecoder(bytes.NewReader(e.payload))
	dec.DisallowUnknownFields()
	if err := dec.Decode(v); err != nil {
		return fmt.Errorf("%w: payload: %w", ErrMalformed, err)
	}
	return v.Validate()
}
