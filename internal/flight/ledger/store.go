package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/orbitd/orbitd/pkg/durable"
	"github.com/orbitd/orbitd/pkg/planio"
)

// format is the version of the ledger's JSON.
const format = 1

// copies are whole ledgers, plans included, so that a power cut leaves all of the old or all of
// the new, and damage to one file loses nothing.
var copies = [...]string{"plans.a", "plans.b"}

// Store is where a ledger is kept. Its callers take turns.
type Store struct {
	FS  durable.FS
	Dir string
}

type stored struct {
	Format int `json:"format"`
	*Ledger
}

// Load returns the newest whole ledger, or an empty one, and what is wrong with the copies.
// It fails only on a ledger that a later release wrote, which it must not overwrite.
func (s Store) Load() (l *Ledger, damage, err error) {
	l = new(Ledger)
	var missing []error
	for _, name := range copies {
		switch found, err := s.read(filepath.Join(s.Dir, name)); {
		case errors.Is(err, durable.ErrNewerFormat) || errors.Is(err, planio.ErrNewerFormat):
			return nil, nil, fmt.Errorf("%w: run the release that wrote it", err)
		case errors.Is(err, fs.ErrNotExist):
			missing = append(missing, fmt.Errorf("%s is missing", name))
		case err != nil:
			damage = errors.Join(damage, err)
		case found.Generation > l.Generation:
			l = found
		}
	}
	// With no copy at all this is a first start; with only the first, one that was cut short.
	if damage != nil || l.Generation > 1 {
		damage = errors.Join(append(missing, damage)...)
	}
	return l, damage, nil
}

func (s Store) read(path string) (*Ledger, error) {
	data, err := durable.ReadFile(s.FS, path)
	if err != nil {
		return nil, err
	}
	v := stored{Ledger: new(Ledger)}
	if err = json.Unmarshal(data, &v); v.Format > format {
		err = durable.ErrNewerFormat
	}
	for i := 0; err == nil && i < len(v.Plans); i++ {
		// It was verified when it came, and must go on running after its key is retired.
		var file []byte
		if file, err = planio.Unpack(v.Plans[i].Packed); err == nil {
			v.Plans[i].Plan, err = planio.ParseUnverified(file)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return v.Ledger, nil
}

// Check returns what is wrong with the copies of a ledger that has been saved.
func (s Store) Check() (damage error) {
	for _, name := range copies {
		_, err := durable.ReadFile(s.FS, filepath.Join(s.Dir, name))
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, durable.ErrDamaged) {
			damage = errors.Join(damage, err)
		}
	}
	return damage
}

// Save stores a ledger as the next generation. If saved is set, a restart will find it, even if
// err says that the second copy could not be written.
func (s Store) Save(l *Ledger) (saved bool, err error) {
	l.Generation++
	data, err := json.Marshal(stored{format, l})
	for i := 0; err == nil && i < len(copies); i++ {
		err = durable.WriteFile(s.FS, filepath.Join(s.Dir, copies[i]), data)
		saved = saved || err == nil
	}
	return saved, err
}
