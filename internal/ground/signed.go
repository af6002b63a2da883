package ground

import (
	"crypto/ed25519"
	"fmt"

	"github.com/orbitd/orbitd/pkg/planio"
)

// Verify checks a plan or key change, and says what it is.
func Verify(file []byte, trusted []ed25519.PublicKey) (string, error) {
	if planio.IsKeyChange(file) {
		c, err := planio.VerifyKeyChange(file, trusted...)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("good signature on key change %d of %s, adding %d and retiring %d", c.Serial, c.Constellation, len(c.Add), len(c.Retire)), nil
	}
	p, err := planio.Verify(file, trusted...)
	if err != nil {
		return "", err
	}
	what := fmt.Sprintf("good signature on plan %d of %s", p.Serial, p.Constellation)
	if !p.Pinned() {
		what += "; it is unpinned, so only a bench takes it"
	}
	return what, nil
}
